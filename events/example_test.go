package events_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/relsync/relsync/events"
)

func ExampleDecode() {
	change, err := events.Decode(nil, []byte(`{"subjectID":"loadbal-web","eventType":"update",
		"fieldChanges":[{"field":"owner_id","currentValue":"tnntten-shop"}]}`))
	fmt.Println(change.Verb, change.Resource, string(change.Fields["owner_id"]), err)
	// Output: update loadbal-web "tnntten-shop" <nil>
}

func ExampleBinding_Event() {
	event := events.Binding{ID: "permrbn-ops", Resource: "tnntten-shop", Role: "permrv2-viewer", Subjects: []string{"idntgrp-ops"}}.Event()
	fmt.Println(event.Verb, event.Resource, event.Fields["subject_ids"])
	// Output: create permrbn-ops [idntgrp-ops]
}

// This needs a running relsync. examples/publisher is a whole program.
func ExamplePublisher() {
	conn, err := nats.Connect(nats.DefaultURL)
	if err != nil {
		log.Fatal(err)
	}
	publisher, err := events.NewPublisher(conn, "load-balancer-api")
	if err != nil {
		log.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()

	receipt, err := publisher.Publish(ctx, events.Created("loadbal-api", events.Fields{"owner_id": "tnntten-shop"}))
	if err != nil {
		log.Print(err)
		return
	}
	token, err := publisher.Wait(ctx, receipt)
	if letter, rejected := errors.AsType[*events.DeadLetterError](err); rejected {
		log.Printf("see relsync dlq show %d", letter.Sequence)
	}
	fmt.Println(token, err)
}
