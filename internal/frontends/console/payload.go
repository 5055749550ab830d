package console

import (
	"bytes"
	"cmp"
	"encoding/json"
	"regexp"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/core/outcome"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/triage"
)

// payload is a message, line by line.
type payload struct {
	Lines   []payloadLine
	Omitted int
	// Lacks names a field that should be in the line that is marked, and is not.
	Lacks string
}

type payloadLine struct {
	Text string
	Bad  bool
	// path has the keys that lead here, and value is the line's own, if that is no list or object.
	path  []string
	value string
}

var (
	jsonLine   = regexp.MustCompile(`^( *)(?:("(?:[^"\\]|\\.)*"): )?(.*?),?$`)
	namedField = regexp.MustCompile(`\bfield "([^"]+)"|^(?:malformed\b[^:]*: )?(time|specversion|source|sequence|id)\b`)
	fieldPath  = regexp.MustCompile(`\((?:[^()]*?\W)?(?:data|item|row|event)((?:\.\??\w+)+)`)
)

// markPayload lays JSON out, and marks where the error points.
func markPayload(letter triage.Details) (p payload) {
	const maxLines, maxNesting = 400, 2000
	var laidOut bytes.Buffer
	data := text.Decode([]byte(letter.Payload))
	// Indenting takes room by the square of the depth.
	isJSON := bytes.Count(data, []byte("["))+bytes.Count(data, []byte("{")) < maxNesting && json.Indent(&laidOut, bytes.TrimSpace(data), "", "  ") == nil
	if isJSON {
		data = laidOut.Bytes()
	}
	var keys []string
	for line := range strings.SplitSeq(string(data), "\n") {
		l := payloadLine{Text: line}
		if parts := jsonLine.FindStringSubmatch(text.Cut(line, 4000)); isJSON && parts != nil && strings.Trim(parts[3], "]}") != "" {
			keys = append(keys[:min(len(keys), len(parts[1])/2)], strings.Trim(parts[2], `"`))
			l.path, l.value = slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return key == "" }), strings.Trim(parts[3], `"[{`)
		}
		if len(p.Lines) < 10*maxLines {
			p.Lines = append(p.Lines, l)
		} else {
			p.Omitted++
		}
	}
	p.mark(letter)
	if len(p.Lines) > maxLines {
		p.Omitted += len(p.Lines) - maxLines
		p.Lines = append(p.Lines[:maxLines], slices.DeleteFunc(p.Lines[maxLines:], func(l payloadLine) bool { return !l.Bad })...)
	}
	return p
}

// mark tries the surest signs first: the field and the value that the error names, then either.
func (p *payload) mark(letter triage.Details) {
	var path []string
	if found := fieldPath.FindStringSubmatch(letter.Error); found != nil {
		path = strings.Split(strings.ReplaceAll(found[1][1:], "?", ""), ".")
	} else if found := namedField.FindStringSubmatch(letter.Error); found != nil {
		path = []string{cmp.Or(found[1], found[2])}
	}
	at := func(l payloadLine) bool {
		return len(path) > 0 && len(l.path) >= len(path) && slices.EqualFunc(l.path[len(l.path)-len(path):], path, func(a, b string) bool { return text.Fold(a) == text.Fold(b) })
	}
	quoted := func(l payloadLine) bool {
		return l.value != "" && (strings.Contains(letter.Error, `"`+l.value+`"`) || strings.Contains(" "+letter.Error+" ", " "+l.value+" ") && (len(l.value) > 3 || at(l)))
	}
	if p.markWhere(func(l payloadLine) bool { return at(l) && quoted(l) }) || letter.Reason != outcome.MissingField && (p.markWhere(at) || p.markWhere(quoted)) {
		return
	}
	// What is missing is marked at the nearest thing that should hold it.
	for len(path) > 0 && letter.Reason == outcome.MissingField {
		if path, p.Lacks = path[:len(path)-1], path[len(path)-1]; len(path) == 0 {
			path = []string{"data"}
			p.markWhere(at)
			return
		} else if p.markWhere(at) {
			return
		}
	}
}

func (p *payload) markWhere(matches func(payloadLine) bool) (found bool) {
	for i, line := range p.Lines {
		if matches(line) {
			p.Lines[i].Bad, found = true, true
		}
	}
	return found
}
