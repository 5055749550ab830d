package zed

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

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
