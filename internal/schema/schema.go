// Package schema reads SpiceDB schema text far enough to compare it with the
// policy's, and to replace one namespace while keeping the rest word for word.
// SpiceDB's own compiler would link most of its server into every binary.
package schema

import (
	"regexp"
	"slices"
	"strings"

	"github.com/relsync/relsync/internal/names"
	"github.com/relsync/relsync/translator"
)

// Schema is a list of top-level blocks.
type Schema struct {
	Blocks []*Block
	byName map[string]*Block
}

// Block is a definition, a caveat or a use line, with the comments before it.
type Block struct {
	Keyword, Name string
	Text          string
	// Relations maps each relation to its subjects, such as "ns/group#member".
	Relations map[string][]string
	// Permissions maps each permission to its expression.
	Permissions map[string]string
}

var (
	// token matches what can hide a brace, and what ends a block.
	token = regexp.MustCompile(`(?s)//[^\n]*|/\*.*?\*/|""".*?"""|'''.*?'''|"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|[{}]|(?m:^use [a-z]+)`)
	head  = regexp.MustCompile(`^\s*(definition|caveat|use)\s+([\w/]+)`)
	entry = regexp.MustCompile(`(?m)^\s*(relation|permission)\s+(\w+)\s*(?::|=)\s*(.*?)\s*$`)
	note  = regexp.MustCompile(`(?s)//[^\n]*|/\*.*?\*/`)
)

// Parse reads text as SpiceDB or the policy prints it: one member on a line.
func Parse(text string) *Schema {
	s := &Schema{byName: map[string]*Block{}}
	start, depth := 0, 0
	for _, span := range token.FindAllStringIndex(text, -1) {
		found := text[span[0]:span[1]]
		switch found {
		case "{":
			depth++
		case "}":
			depth--
		}
		if depth == 0 && (found == "}" || strings.HasPrefix(found, "use ")) {
			block := parseBlock(strings.TrimSpace(text[start:span[1]]))
			s.Blocks, s.byName[block.Name], start = append(s.Blocks, block), block, span[1]
		}
	}
	return s
}

func parseBlock(text string) *Block {
	b := &Block{Text: text, Relations: map[string][]string{}, Permissions: map[string]string{}}
	code := note.ReplaceAllString(text, "")
	if match := head.FindStringSubmatch(code); match != nil {
		b.Keyword, b.Name = match[1], match[2]
	}
	if b.Keyword != "definition" {
		return b
	}
	for _, match := range entry.FindAllStringSubmatch(code, -1) {
		if match[1] == "permission" {
			b.Permissions[match[2]] = match[3]
			continue
		}
		for subject := range strings.SplitSeq(match[3], "|") {
			b.Relations[match[2]] = append(b.Relations[match[2]], strings.TrimSpace(subject))
		}
	}
	return b
}

// Block returns the named definition or caveat, or nil.
func (s *Schema) Block(name string) *Block { return s.byName[name] }

// In returns the blocks of one namespace.
func (s *Schema) In(namespace string) []*Block {
	return slices.DeleteFunc(slices.Clone(s.Blocks), func(b *Block) bool { return !b.in(namespace) })
}

func (b *Block) in(namespace string) bool {
	name, found := strings.CutPrefix(b.Name, namespace+"/")
	return found && !strings.Contains(name, "/")
}

// Allows reports whether a relation takes a subject, with any caveat or none.
func (s *Schema) Allows(definition, relation, subject string) bool {
	b := s.byName[definition]
	return b != nil && slices.ContainsFunc(b.Relations[relation], func(allowed string) bool {
		rest, found := strings.CutPrefix(allowed, subject)
		return found && (rest == "" || rest[0] == ' ')
	})
}

// Merge returns the text of s with one namespace replaced by wanted.
func (s *Schema) Merge(namespace string, wanted *Schema) string {
	var texts []string
	for _, b := range s.Blocks {
		if !b.in(namespace) {
			texts = append(texts, b.Text)
		}
	}
	for _, b := range wanted.Blocks {
		texts = append(texts, b.Text)
	}
	return strings.Join(texts, "\n\n") + "\n"
}

// Takes reports whether the schema has room for a tuple.
func (s *Schema) Takes(namespace string, t translator.Tuple) bool {
	b := s.byName[t.Resource.FullType(namespace)]
	return b != nil && slices.Contains(b.Relations[t.Relation], subjectForm(namespace, t))
}

// subjectForm returns a tuple's subject as a relation in the schema lists it.
func subjectForm(namespace string, t translator.Tuple) string {
	var traits []string
	if specifiers, _ := t.Caveat.Specifiers(); len(specifiers) > 0 {
		traits = []string{namespace + "/" + names.Caveat}
	} else if name, _, found := strings.Cut(string(t.Caveat), ":"); found && name != "[expiration" {
		traits = []string{name[1:]}
	}
	if strings.Contains(string(t.Caveat), "[expiration:") {
		traits = append(traits, "expiration")
	}
	if len(traits) == 0 {
		return t.SubjectType(namespace)
	}
	return t.SubjectType(namespace) + " with " + strings.Join(traits, " and ")
}
