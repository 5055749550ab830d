package rig

import (
	"path"
	"sync"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// LagReads makes SpiceDB's newest revision an old one for those behind a proxy, as it can be on CockroachDB.
func (r *Rig) LagReads(proxy *Proxy, lag time.Duration) {
	var mu sync.Mutex
	_, old := r.Schema()
	go func() {
		for ; r.T.Context().Err() == nil; time.Sleep(lag / 20) {
			if response, err := r.Client.ReadSchema(r.T.Context(), &v1.ReadSchemaRequest{}); err == nil {
				time.AfterFunc(lag, func() {
					mu.Lock()
					defer mu.Unlock()
					old = response.GetReadAt()
				})
			}
		}
	}()
	type read interface {
		proto.Message
		GetConsistency() *v1.Consistency
	}
	proxy.OnCall(func(call *Call) error {
		mu.Lock()
		at := old
		mu.Unlock()
		request := map[string]read{
			"CheckPermission": &v1.CheckPermissionRequest{}, "CheckBulkPermissions": &v1.CheckBulkPermissionsRequest{},
			"ReadRelationships": &v1.ReadRelationshipsRequest{}, "ExportBulkRelationships": &v1.ExportBulkRelationshipsRequest{},
			"LookupResources": &v1.LookupResourcesRequest{}, "LookupSubjects": &v1.LookupSubjectsRequest{},
		}[path.Base(call.Method)]
		if request != nil && proto.Unmarshal(call.Request, request) == nil && request.GetConsistency().GetFullyConsistent() {
			request.GetConsistency().Requirement = &v1.Consistency_AtExactSnapshot{AtExactSnapshot: at}
			call.Request, _ = proto.Marshal(request)
		}
		err := call.Forward()
		if path.Base(call.Method) == "ReadSchema" && err == nil {
			// A field that comes again replaces the earlier one.
			stale, _ := proto.Marshal(&v1.ReadSchemaResponse{ReadAt: at})
			answer := call.responses[0].ProtoReflect()
			answer.SetUnknown(append(answer.GetUnknown(), protoreflect.RawFields(stale)...))
		}
		return err
	})
}
