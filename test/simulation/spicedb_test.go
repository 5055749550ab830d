//go:build faults

package simulation

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/relsync/relsync/test/rig"
)

// question is one check of a permission.
type question struct{ document, permission, user, network string }

func (q question) String() string {
	return fmt.Sprintf("%s#%s@%s from %s", q.document, q.permission, q.user, q.network)
}

var questions = allQuestions()

func allQuestions() (all []question) {
	for _, document := range documents {
		for _, user := range append(slices.Clone(users), crowdPrefix+"0") {
			for _, network := range networks {
				for _, permission := range permissions {
					all = append(all, question{document, permission, user, network})
				}
			}
		}
	}
	return all
}

// observation is what SpiceDB said between two times, and the dead letters that there were.
type observation struct {
	began, ended time.Time
	allowed      map[question]bool
	tuples       facts
	letters      []letter
}

// observe asks SpiceDB every question. It leaves the letters to the caller.
func (w *world) observe() observation {
	seen := observation{began: time.Now(), allowed: map[question]bool{}, tuples: facts{}}
	request := &v1.CheckBulkPermissionsRequest{Consistency: rig.Newest()}
	for _, q := range questions {
		context, err := structpb.NewStruct(map[string]any{"network": q.network})
		rig.Must(w.T, err)
		request.Items = append(request.Items, &v1.CheckBulkPermissionsRequestItem{
			Resource: object(q.document), Permission: q.permission, Subject: &v1.SubjectReference{Object: object(q.user)}, Context: context,
		})
	}
	response, err := w.Client.CheckBulkPermissions(w.T.Context(), request)
	rig.Must(w.T, err)
	// A check that fails, as it does while there is no schema, allows nothing.
	for i, pair := range response.GetPairs() {
		seen.allowed[questions[i]] = pair.GetItem().GetPermissionship() == v1.CheckPermissionResponse_PERMISSIONSHIP_HAS_PERMISSION
	}
	for _, relationship := range w.export() {
		t, limit := parseTuple(rig.Text(relationship))
		limit.network = relationship.GetOptionalCaveat().GetContext().GetFields()["required"].GetStringValue()
		seen.tuples[t] = limit
	}
	seen.ended = time.Now()
	return seen
}

func (w *world) export() (all []*v1.Relationship) {
	stream, err := w.Client.ExportBulkRelationships(w.T.Context(), &v1.ExportBulkRelationshipsRequest{Consistency: rig.Newest()})
	for err == nil {
		var page *v1.ExportBulkRelationshipsResponse
		page, err = stream.Recv()
		all = append(all, page.GetRelationships()...)
	}
	if !errors.Is(err, io.EOF) {
		w.T.Fatal(err)
	}
	return all
}

func object(text string) *v1.ObjectReference {
	kind, id, _ := strings.Cut(text, ":")
	return &v1.ObjectReference{ObjectType: kind, ObjectId: id}
}

var (
	notation       = regexp.MustCompile(`^([^#]*)#([^@]*)@([^\[ ]*)`)
	networkContext = regexp.MustCompile(`"required": ?"(\w+)"`)
)

// parseTuple reads SpiceDB's notation, and gives the relation the service's name for it.
func parseTuple(text string) (t tuple, limit condition) {
	if parts := notation.FindStringSubmatch(text); parts != nil {
		t = tuple{parts[1], parts[2], parts[3]}
	}
	if t.relation == otherViewerName {
		t.relation = viewer
	}
	if parts := networkContext.FindStringSubmatch(text); parts != nil {
		limit.network = parts[1]
	}
	return t, limit
}

// stored returns a tuple as SpiceDB has it under the policy in force.
func (w *world) stored(t tuple) string {
	if t.relation == viewer {
		t.relation = w.oracle.policy.Viewer
	}
	return t.String()
}

// spiceDBBackup is what SpiceDB's own tools would save.
type spiceDBBackup struct {
	schema        string
	relationships []*v1.Relationship
}

func (w *world) backUpSpiceDB() {
	schema, _ := w.Schema()
	w.spiceDBBackups = append(w.spiceDBBackups, spiceDBBackup{schema, w.export()})
}

func (w *world) writeRelationships(operation v1.RelationshipUpdate_Operation, relationships []*v1.Relationship) error {
	for batch := range slices.Chunk(relationships, 1000) {
		request := &v1.WriteRelationshipsRequest{}
		for _, relationship := range batch {
			request.Updates = append(request.Updates, &v1.RelationshipUpdate{Operation: operation, Relationship: relationship})
		}
		if _, err := w.Client.WriteRelationships(w.T.Context(), request); err != nil {
			return err
		}
	}
	return nil
}

// theirDocument is the other writer's. No event names it.
const theirDocument = "document:theirs"

// otherWriterAdds gives access to someone of whom the service knows nothing.
func (w *world) otherWriterAdds() {
	outsider := fmt.Sprint("user:outsider", len(w.foreign))
	w.foreign = append(w.foreign, tuple{theirDocument, viewer, outsider}, tuple{pick(w.random, groups), member, outsider})
	w.writeForeignTuples()
}

// writeForeignTuples is also how the other writer recovers once SpiceDB has lost its data.
func (w *world) writeForeignTuples() {
	var tuples []string
	for _, t := range w.foreign {
		tuples = append(tuples, w.stored(t))
	}
	w.Touch(tuples...)
}
