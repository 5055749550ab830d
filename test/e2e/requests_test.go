package e2e

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/relsync/relsync/test/rig"
)

func request(r *rig.Rig, action, body string) string {
	reply, err := r.Conn.Request("com.infratographer.auth.relationships."+action+".anytopic", []byte(body), time.Minute)
	if err != nil {
		return err.Error()
	}
	return string(reply.Data)
}

func membership(action, member, more string) string {
	return fmt.Sprintf(`{"action":%q,"objectID":"idntgrp-g","relations":[{"relation":"direct_member","subjectID":%q}]%s}`, action, member, more)
}

func TestRelationshipRequests(t *testing.T) {
	r := start(t, rig.Options{})
	r.Worker()
	r.Worker()
	var callers sync.WaitGroup
	for i := range 100 {
		callers.Go(func() {
			body := membership("write", fmt.Sprint("idntusr-", i), `,"conditionName":"","conditionValue":null,"traceContext":{"a":"b"}`)
			if reply := request(r, "write", body); !strings.HasPrefix(reply, `{"errors":null,"traceContext":{"a":"b"}`) {
				t.Errorf("reply: %s", reply)
			}
		})
	}
	callers.Wait()
	r.Expect(members("idntgrp-g", "idntusr-", 100)...)
	request(r, "delete", membership("delete", "idntusr-99", ""))
	r.Expect(members("idntgrp-g", "idntusr-", 99)...)

	for body, want := range map[string][]string{
		"{": {"malformed"},
		membership("write", "idntusr-new", `,"conditionName":"office_hours"`): {"conditions are not supported"},
		membership("grant", "idntusr-new", ""):                                {"write or delete"},
		`{"action":"write","objectID":"nothing-a","relations":[]}`:            {"no relations", "unknown ID prefix"},
		`{"action":"write","objectID":"idntgrp-g","relations":[{"relation":"direct_member","subjectID":"idntusr-new"},
			{"relation":"boss","subjectID":"idntusr-a"},{"relation":"subgroup","subjectID":"idntusr-b"}]}`: {"boss", "idntusr-b"},
	} {
		var reply struct{ Errors []string }
		rig.Must(t, json.Unmarshal([]byte(request(r, "write", body)), &reply))
		for i, text := range want {
			if len(reply.Errors) != len(want) || !strings.Contains(reply.Errors[i], text) {
				t.Errorf("%s: got %q, want %q", body, reply.Errors, want)
			}
		}
	}
	if s := r.Settle(); s.Last != 102 || s.DeadLetters != 0 {
		t.Errorf("an invalid request reached the log: %+v", s)
	}
	r.Expect(members("idntgrp-g", "idntusr-", 99)...)
}
