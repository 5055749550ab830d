//go:build postgres || faults

package e2e

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/relsync/relsync/test/rig"
)

// tuplesInSQL is what examples/tables means, said without relsync.
const tuplesInSQL = `
	SELECT format('team:%s#member@user:%s', team_id, user_id) FROM memberships
	UNION SELECT format('team:%s#admin@user:%s', team_id, user_id) FROM memberships WHERE role = 'admin'
	UNION SELECT format('project:%s#team@team:%s', id, team_id) FROM projects WHERE team_id IS NOT NULL AND archived IS NOT TRUE
	UNION SELECT format('project:%s#guest@user:%s', id, unnest(guests)) FROM projects WHERE archived IS NOT TRUE;`

func randomSQL(random *rand.Rand) string {
	n := func(among int) int { return 1 + random.IntN(among) }
	one := func(values ...string) string { return values[random.IntN(len(values))] }
	role := one("'admin'", "'guest'", "NULL")
	// The last is large enough to be stored apart, so that an update of another column does not carry it.
	guests := one("NULL", "'{}'", fmt.Sprintf("'{u%d,u%d}'", n(4), n(4)), fmt.Sprintf("ARRAY(SELECT md5((i+%d)::text) || md5((-i)::text) FROM generate_series(1, 40) i)", n(3)))
	if random.IntN(150) == 0 {
		return "TRUNCATE " + one("memberships", "projects")
	}
	return one(
		fmt.Sprintf("INSERT INTO memberships SELECT i, %d, 'u%d', %s FROM generate_series(%d, %[4]d+2) i ON CONFLICT DO NOTHING", n(3), n(4), role, n(20)),
		fmt.Sprintf("UPDATE memberships SET team_id = %d WHERE id = %d", n(3), n(20)),
		fmt.Sprintf("UPDATE memberships SET role = %s WHERE user_id = 'u%d'", role, n(4)),
		fmt.Sprintf("UPDATE memberships SET id = %d WHERE id = %d AND NOT EXISTS (SELECT FROM memberships WHERE id = %[1]d)", n(25), n(20)),
		fmt.Sprintf("DELETE FROM memberships WHERE id %% 7 = %d", n(6)),
		fmt.Sprintf("INSERT INTO projects VALUES (%d, %d, %s, NULL) ON CONFLICT DO NOTHING", n(6), n(3), guests),
		fmt.Sprintf("UPDATE projects SET team_id = NULLIF(%d, 4) WHERE id = %d", n(4), n(6)),
		fmt.Sprintf("UPDATE projects SET guests = %s, archived = %s WHERE id = %d", guests, one("true", "false", "false", "NULL"), n(6)),
		fmt.Sprintf("DELETE FROM projects WHERE id = %d", n(12)),
	)
}

var (
	decodedChange = regexp.MustCompile(`^(\d+)\|table public\.(\w+): (\w+):(?: old-key:(.*) new-tuple:)?(.*)$`)
	decodedColumn = regexp.MustCompile(`(\w+)\[([\w\[\]]+)\]:('[^']*'|\S+)`)
)

// columns reads a row as Postgres's test_decoding prints it.
func columns(decoded string, row map[string]any) map[string]any {
	for _, column := range decodedColumn.FindAllStringSubmatch(decoded, -1) {
		switch name, kind, value := column[1], column[2], strings.Trim(column[3], "'"); {
		case value == "unchanged-toast-datum":
			row[name] = []string{"__debezium_unavailable_value"}
		case value == "null" || !strings.HasPrefix(kind, "text"):
			row[name] = json.RawMessage(value)
		case kind == "text":
			row[name] = value
		default:
			row[name] = append([]string{}, strings.FieldsFunc(value, func(r rune) bool { return strings.ContainsRune("{,}", r) })...)
		}
	}
	return row
}

// asDebezium gives a delete the fillers that Debezium puts in columns that cannot be null, and makes a changed key two messages.
func asDebezium(line string) (messages []string) {
	change := decodedChange.FindStringSubmatch(line)
	if change == nil {
		return nil
	}
	send := func(op string, before, after map[string]any) {
		source := map[string]any{"schema": "public", "table": change[2], "lsn": json.RawMessage(change[1])}
		data, _ := json.Marshal(map[string]any{"op": op, "before": before, "after": after, "source": source})
		messages = append(messages, string(data))
	}
	switch filled := (map[string]any{"team_id": 0, "user_id": ""}); {
	case change[3] == "TRUNCATE":
		send("t", nil, nil)
	case change[3] == "DELETE":
		send("d", columns(change[5], filled), nil)
	case change[4] != "":
		send("d", columns(change[4], filled), nil)
		send("c", nil, columns(change[5], map[string]any{}))
	default:
		send(map[string]string{"INSERT": "c", "UPDATE": "u"}[change[3]], nil, columns(change[5], map[string]any{}))
	}
	return messages
}

func TestRowsFromPostgresEqualAQueryOfTheTables(t *testing.T) {
	options := exampleOptions(t, "tables")
	r := start(t, options)
	database := rig.New(t, rig.Options{Postgres: rig.StartPostgres(t, "-c", "wal_level=logical", "-c", "fsync=off"), Stopped: true})
	database.SQL(readExample(t, "tables/tables.sql") + "SELECT pg_create_logical_replication_slot('changes', 'test_decoding');")
	worker, random := r.Worker(), rand.New(rand.NewPCG(1, 1))
	var sent []string
	for range 13 * scale {
		var statements, news []string
		for range 30 {
			statements = append(statements, randomSQL(random)+";")
		}
		for line := range strings.Lines(database.SQL(strings.Join(statements, "") + "SELECT lsn - '0/0', data FROM pg_logical_slot_get_changes('changes', NULL, NULL);")) {
			news = append(news, asDebezium(strings.TrimSpace(line))...)
		}
		// The connector restarts, and gets part of the way through what it had sent.
		sent = append(sent, news...)
		again := sent[random.IntN(len(sent)):]
		if status := r.Apply(slices.Concat(news, again[:random.IntN(min(len(again), 200))], []string{`{"ts_ms":1}`})...); status.DeadLetters > 0 {
			t.Fatal(r.Run(0, "dlq", "show", "--all").Stdout)
		}
		r.Expect(strings.Fields(database.SQL(tuplesInSQL))...)
	}
	for _, kind := range []string{`"op":"t"`, "unavailable", `"user_id":""`} {
		if !strings.Contains(strings.Join(sent, ""), kind) {
			t.Errorf("the workload had no %s", kind)
		}
	}
	for _, table := range []string{"memberships", "projects"} {
		export := r.WriteFile(table, database.SQL("SELECT row_to_json(t) FROM "+table+" t"))
		r.Run(0, "reconcile", export, "--table", "public."+table, "--as-of", fmt.Sprint(r.Settle().Last), "--dry-run")
	}
	expectReplay(r, counts{}, "--yes")
	rebuilds(r, worker)
}
