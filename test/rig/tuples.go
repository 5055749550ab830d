package rig

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

// Namespace is left out of the tuples that tests write and expect.
const Namespace = "infratographer/"

// Newest is full consistency.
func Newest() *v1.Consistency {
	return &v1.Consistency{Requirement: &v1.Consistency_FullyConsistent{FullyConsistent: true}}
}

// Text returns a relationship in SpiceDB's notation, without the namespace or a caveat's context.
func Text(r *v1.Relationship) string {
	subject := r.GetSubject()
	text := r.GetResource().GetObjectType() + ":" + r.GetResource().GetObjectId() + "#" + r.GetRelation() +
		"@" + subject.GetObject().GetObjectType() + ":" + subject.GetObject().GetObjectId()
	if subject.GetOptionalRelation() != "" {
		text += "#" + subject.GetOptionalRelation()
	}
	if name := r.GetOptionalCaveat().GetCaveatName(); name != "" {
		text += "[" + name + "]"
	}
	return strings.ReplaceAll(text, Namespace, "")
}

var notation = regexp.MustCompile(`^([^:]+):([^#]+)#([^@]+)@([^:]+):([^#]+)#?(.*)$`)

// Relationship is the inverse of Text, for a tuple with no caveat.
func Relationship(tuple string) *v1.Relationship {
	parts := notation.FindStringSubmatch(tuple)
	object := func(kind, id string) *v1.ObjectReference {
		if !strings.Contains(kind, "/") {
			kind = Namespace + kind
		}
		return &v1.ObjectReference{ObjectType: kind, ObjectId: id}
	}
	return &v1.Relationship{Resource: object(parts[1], parts[2]), Relation: parts[3], Subject: &v1.SubjectReference{Object: object(parts[4], parts[5]), OptionalRelation: parts[6]}}
}

// Updates returns one operation on each tuple.
func Updates(operation v1.RelationshipUpdate_Operation, tuples ...string) []*v1.RelationshipUpdate {
	updates := make([]*v1.RelationshipUpdate, len(tuples))
	for i, tuple := range tuples {
		updates[i] = &v1.RelationshipUpdate{Operation: operation, Relationship: Relationship(tuple)}
	}
	return updates
}

func (r *Rig) write(operation v1.RelationshipUpdate_Operation, tuples []string) {
	r.T.Helper()
	for chunk := range slices.Chunk(tuples, 100) {
		updates := Updates(operation, chunk...)
		for i := 0; i < len(updates) && r.options.Zed != ""; i++ {
			for _, object := range []*v1.ObjectReference{updates[i].GetRelationship().GetResource(), updates[i].GetRelationship().GetSubject().GetObject()} {
				object.ObjectType = strings.TrimPrefix(object.GetObjectType(), Namespace)
			}
		}
		_, err := r.Client.WriteRelationships(r.T.Context(), &v1.WriteRelationshipsRequest{Updates: updates})
		Must(r.T, err)
	}
}

// Touch writes tuples as another writer would.
func (r *Rig) Touch(tuples ...string) {
	r.T.Helper()
	r.write(v1.RelationshipUpdate_OPERATION_TOUCH, tuples)
}

// Delete deletes tuples as another writer would.
func (r *Rig) Delete(tuples ...string) {
	r.T.Helper()
	r.write(v1.RelationshipUpdate_OPERATION_DELETE, tuples)
}

// Export returns every tuple, the cursor included, sorted.
func (r *Rig) Export() ([]string, error) {
	var tuples []string
	stream, err := r.Client.ExportBulkRelationships(r.T.Context(), &v1.ExportBulkRelationshipsRequest{Consistency: Newest()})
	for err == nil {
		var page *v1.ExportBulkRelationshipsResponse
		page, err = stream.Recv()
		for _, relationship := range page.GetRelationships() {
			tuples = append(tuples, Text(relationship))
		}
	}
	if slices.Sort(tuples); errors.Is(err, io.EOF) {
		err = nil
	}
	return tuples, err
}

// IsOwn reports whether a tuple is relsync's own, as the cursor is.
func IsOwn(tuple string) bool {
	resourceType, _, _ := strings.Cut(tuple, ":")
	return strings.Contains(resourceType, "relsync_")
}

// Tuples returns every tuple but the cursor, sorted.
func (r *Rig) Tuples() []string {
	r.T.Helper()
	tuples, err := r.Export()
	Must(r.T, err)
	return slices.DeleteFunc(tuples, IsOwn)
}

// Compare returns an error that shows how two sets of tuples differ, or nil.
func Compare(want, got []string) error {
	normal := func(tuples []string) []string {
		tuples = slices.Clone(tuples)
		for i := range tuples {
			tuples[i] = strings.ReplaceAll(tuples[i], Namespace, "")
		}
		slices.Sort(tuples)
		return tuples
	}
	if want, got = normal(want), normal(got); slices.Equal(want, got) {
		return nil
	}
	if len(want)+len(got) > 20_000 {
		return fmt.Errorf("got %d tuples that differ from the %d wanted", len(got), len(want))
	}
	return errors.New("(-want +got)\n" + cmp.Diff(want, got, cmpopts.EquateEmpty()))
}

// Expect fails the test unless SpiceDB holds exactly these tuples.
func (r *Rig) Expect(tuples ...string) {
	r.T.Helper()
	Must(r.T, Compare(tuples, r.Tuples()))
}

// AwaitTuples waits until SpiceDB holds exactly these tuples.
func (r *Rig) AwaitTuples(tuples ...string) {
	r.T.Helper()
	Eventually(r.T, "the tuples", func() error {
		got, err := r.Export()
		return errors.Join(err, Compare(tuples, slices.DeleteFunc(got, IsOwn)))
	})
}

// Schema returns SpiceDB's schema and its newest revision.
func (r *Rig) Schema() (text string, revision *v1.ZedToken) {
	r.T.Helper()
	response, err := r.Client.ReadSchema(r.T.Context(), &v1.ReadSchemaRequest{})
	Must(r.T, err)
	return response.GetSchemaText(), response.GetReadAt()
}

// WriteSchema writes a schema as another tool would.
func (r *Rig) WriteSchema(schema string) {
	r.T.Helper()
	_, err := r.Client.WriteSchema(r.T.Context(), &v1.WriteSchemaRequest{Schema: schema})
	Must(r.T, err)
}
