package zed

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/authzed/spicedb/pkg/caveats"
	"github.com/authzed/spicedb/pkg/caveats/types"
	core "github.com/authzed/spicedb/pkg/proto/core/v1"

	"github.com/relsync/relsync/internal/core/text"
)

// Context is a caveat's parameters, as JSON decodes them.
type Context = map[string]any

// Caveat is a condition that a tuple can carry.
type Caveat struct {
	// Parameters is sorted.
	Parameters []string

	source   *core.CaveatDefinition
	compiled func() (*caveats.CompiledCaveat, error)
}

func newCaveat(source *core.CaveatDefinition) (*Caveat, error) {
	parameters, err := types.DecodeParameterTypes(types.Default.TypeSet, source.GetParameterTypes())
	return &Caveat{slices.Sorted(maps.Keys(source.GetParameterTypes())), source, sync.OnceValues(func() (*caveats.CompiledCaveat, error) {
		return caveats.DeserializeCaveatWithDefaultTypeSet(source.GetSerializedExpression(), parameters)
	})}, err
}

// Check reports a context that SpiceDB would not store with a tuple.
func (c *Caveat) Check(stored Context) error {
	// One at a time, so that the same mistake is named on every machine.
	for _, key := range slices.Sorted(maps.Keys(stored)) {
		if !slices.Contains(c.Parameters, key) {
			return fmt.Errorf("caveat %s has no parameter %s%s", c.source.GetName(), text.Quote(key), text.Hint(key, c.Parameters))
		}
		if _, err := c.convert(Context{key: stored[key]}); err != nil {
			return err
		}
	}
	return nil
}

func (c *Caveat) convert(context Context) (Context, error) {
	return caveats.ConvertContextToParameters(types.Default.TypeSet, context, c.source.GetParameterTypes(), caveats.SkipUnknownParameters)
}

// Evaluate reports whether the caveat holds, or else which parameters that depends on. What is stored wins over what is asked.
func (c *Caveat) Evaluate(stored, asked Context) (holds bool, missing []string, err error) {
	context := Context{}
	maps.Copy(context, asked)
	maps.Copy(context, stored)
	parameters, err := c.convert(context)
	compiled, compileErr := c.compiled()
	if err = errors.Join(err, compileErr); err != nil {
		return false, nil, err
	}
	result, err := caveats.EvaluateCaveat(compiled, parameters)
	if err != nil {
		return false, nil, err
	} else if result.IsPartial() {
		return false, slices.DeleteFunc(slices.Clone(c.Parameters), func(name string) bool { return context[name] != nil }), nil
	}
	return result.Value(), nil, nil
}

func (c *Caveat) unused() []string {
	compiled, err := c.compiled()
	if err != nil {
		return nil
	}
	used, err := compiled.ReferencedParameters(c.Parameters)
	return slices.DeleteFunc(slices.Clone(c.Parameters), func(name string) bool { return err != nil || used.Has(name) })
}

// CaveatText returns a tuple's caveat in SpiceDB's notation, always spelt the same. It is empty for no name.
func CaveatText(name string, context Context) string {
	if name == "" {
		return ""
	} else if len(context) == 0 {
		return "[" + name + "]"
	}
	data, _ := json.Marshal(context)
	return "[" + name + ":" + string(data) + "]"
}

// ParseCaveat is the inverse of CaveatText.
func ParseCaveat(text string) (name string, context Context) {
	if !strings.HasPrefix(text, "[") {
		return "", nil
	}
	name, data, _ := strings.Cut(text[1:len(text)-1], ":")
	_ = json.Unmarshal([]byte(data), &context)
	return name, context
}

const expiryStart = "[expiration:"

// ExpiryText returns a tuple's expiry in SpiceDB's notation. It is empty for none.
func ExpiryText(moment time.Time) string {
	if moment.IsZero() {
		return ""
	}
	return expiryStart + moment.UTC().Format(time.RFC3339Nano) + "]"
}

// CutExpiry takes the expiry off the end of a tuple's text. A context cannot pass for one, because that ends in a brace.
func CutExpiry(text string) (before string, expiry time.Time) {
	i := strings.LastIndex(text, expiryStart)
	if i < 0 || !strings.HasSuffix(text, "Z]") {
		return text, time.Time{}
	}
	expiry, _ = time.Parse(time.RFC3339Nano, text[i+len(expiryStart):len(text)-1])
	return text[:i], expiry
}
