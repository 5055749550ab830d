package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/relsync/relsync/test/rig"
)

func TestNoReadMissesTheLastWrite(t *testing.T) {
	r := start(t, rig.Options{})
	r.Run(0, "schema")
	proxy := r.NewProxy()
	r.LagReads(proxy, 400*time.Millisecond)
	worker := r.Worker(proxy.Flags...)
	kim, p := serveAPI(r, rig.NewIssuer(t), proxy.Flags...).as("idntusr-kim"), newPublisher(r)
	send := func(event string) {
		_, err := p.wait(receiptFor(r.Send(nil, []byte(event))))
		rig.Must(t, err)
	}
	send(roleEvent("created", "get"))
	for i := range 3 {
		send(bind("created", ""))
		kim.allowed(true, "loadbalancer_get", "tnntten-x")
		r.Run(0, append(proxy.Flags, "who-can", "loadbalancer_get", "tnntten-x")...).Has("idntusr-kim")
		send(rig.Event("deleted", "permrbn-b", ""))
		kim.allowed(false, "loadbalancer_get", "tnntten-x")
		r.Run(3, append(proxy.Flags, "can", "idntusr-kim", "loadbalancer_get", "tnntten-x")...)

		// Only SpiceDB knows of this one, and it is older than the worker's last write.
		name := fmt.Sprint("foreign", i)
		r.Touch(owner(name, "x"))
		send(owned("created", "other", "x"))
		send(rig.Event("deleted", "loadbal-"+name, ""))
		send(rig.Event("deleted", "loadbal-other", ""))
		r.Run(0, append(proxy.Flags, "verify")...).Has("0 foreign")
	}
	if strings.Contains(worker.Stderr.String(), "rolled back") {
		t.Errorf("the worker took a slow read for a restore:\n%s", &worker.Stderr)
	}
}

func TestAnEventThatKeepsFailingIsADeadLetterWhateverTheCode(t *testing.T) {
	r := start(t, rig.Options{})
	proxy := r.NewProxy()
	proxy.OnCall(func(call *rig.Call) error {
		for name, code := range map[string]codes.Code{"loadbal-13": codes.Unavailable, "loadbal-17": codes.PermissionDenied} {
			if call.IsWrite() && strings.Contains(string(call.Request), name) {
				return status.Error(code, "unlucky")
			}
		}
		return call.Forward()
	})
	var events, tuples []string
	for i := range 20 {
		if events = append(events, owned("created", fmt.Sprint(i), "x")); i != 13 && i != 17 {
			tuples = append(tuples, owner(fmt.Sprint(i), "x"))
		}
	}
	r.Publish(events...)
	r.Worker(proxy.Flags...)
	if s := r.Settle(); s.DeadLetters != 2 {
		t.Errorf("status: %+v", s)
	}
	r.Expect(tuples...)
	r.Run(0, "verify")
}
