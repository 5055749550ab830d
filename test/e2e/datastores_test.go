package e2e

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/relsync/relsync/test/model"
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

// largeSpecifiers returns a policy with 16 keys of long values that do not compress, and the specifiers that name the deepest of each.
func largeSpecifiers() (policy string, deepest map[string]string) {
	policy, deepest = model.Policy+"\nspecifiers:\n", map[string]string{}
	for i := range 16 {
		key, parent := noise(fmt.Sprint(i), 64), "*"
		policy += fmt.Sprintf("  - key: %q\n    values:\n", key)
		for depth := range 4 {
			deepest[key] = noise(fmt.Sprint(i, "/", depth), 64)
			policy, parent = policy+fmt.Sprintf("      - {name: %q, parent: %q}\n", deepest[key], parent), deepest[key]
		}
	}
	return policy, deepest
}

func noise(seed string, length int) (text string) {
	for len(text) < length {
		text += fmt.Sprintf("%x", sha256.Sum256([]byte(seed+text)))
	}
	return text[:length]
}

func TestOnlyWhatIsTooLargeForTheDatastoreIsRefused(t *testing.T) {
	policy, deepest := largeSpecifiers()
	r := start(t, rig.Options{Policy: policy, Postgres: rig.StartPostgres(t)})
	r.Run(0, "policy", "validate").Has("2 warnings", "2704", "4096")
	var pairs, with []string
	for key, value := range deepest {
		pairs, with = append(pairs, fmt.Sprintf("%q:%q", key, value)), append(with, "--with", key+"="+value)
	}
	large := rig.Event("created", "permrbn-"+noise("id", 600), `"resource_id":"tnntten-x","role_id":"permrv2-r","subject_ids":["idntusr-lou"],"specifiers":{`+strings.Join(pairs, ",")+"}")
	worker := r.Worker()
	if s := r.Apply(roleEvent("created", "get"), large, bind("created", "")); s.DeadLetters != 1 {
		t.Errorf("status: %+v", s)
	}
	r.Run(0, "dlq", "list").Has("refused")
	question := []string{"can", "idntusr-kim", "loadbalancer_get", "tnntten-x"}
	r.Run(0, append(question, with[:22]...)...)
	r.Run(2, append(question, with[:24]...)...).Has("4096")

	// A rebuild meets the event before any worker has, and goes on without the tuple.
	worker.Stop()
	r.Publish(strings.Replace(large, "permrbn-", "permrbn-2", 1), rig.Event("deleted", "permrbn-b", ""))
	r.Run(1, "replay", "--yes").Has("all is written but 1")
	r.Run(3, question...)
	r.Run(3, "verify").Has("1 missing")
}
