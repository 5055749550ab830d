// Command publisher shows how a service publishes. Run it beside relsync dev with
// the quickstart policy. NATS_URL names another server.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/events"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	conn, err := nats.Connect(cmp.Or(os.Getenv("NATS_URL"), nats.DefaultURL))
	if err != nil {
		return err
	}
	defer conn.Close()
	publisher, err := events.NewPublisher(conn, "example")
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()

	for _, event := range []events.Event{
		events.Created("loadbal-api", events.Fields{"owner_id": "tnntten-shop"}),
		events.Updated("loadbal-api", events.Fields{"owner_id": "tnntten-labs"}),
		events.Role{ID: "permrv2-editor", Name: "editor", Owner: "tnntten-acme", Actions: []string{"loadbalancer_update"}}.Event(),
		events.Binding{ID: "permrbn-cy", Resource: "tnntten-labs", Role: "permrv2-editor", Subjects: []string{"idntusr-cy"}}.Event(),
		events.Deleted("loadbal-beta"),
		events.Created("loadbal-odd", events.Fields{"owner_id": "idntusr-cy"}), // a user cannot own one
	} {
		receipt, err := publisher.Publish(ctx, event)
		if err != nil {
			return err
		}
		// Waiting is optional. The token lets a direct SpiceDB client read this write.
		token, err := publisher.Wait(ctx, receipt)
		if letter, rejected := errors.AsType[*events.DeadLetterError](err); rejected {
			fmt.Println(event.Verb, event.Resource, "was rejected:", letter.Reason)
		} else if err != nil {
			return err
		} else {
			fmt.Println(event.Verb, event.Resource, "is applied at", token)
		}
	}
	return nil
}
