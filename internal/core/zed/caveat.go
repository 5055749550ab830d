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
	// Types has each parameter's type, as a schema writes it.
	Types map[string]string

	source   *core.CaveatDefinition
	compiled func() (*caveats.CompiledCaveat, error)
}

func newCaveat(source *core.CaveatDefinition) (*Caveat, error) {
	parameterTypes, err := types.DecodeParameterTypes(types.Default.TypeSet, source.GetParameterTypes())
	if err != nil {
		return nil, err
	}
	compile := func() (*caveats.CompiledCaveat, error) {
		return caveats.DeserializeCaveatWithDefaultTypeSet(source.GetSerializedExpression(), parameterTypes)
	}
	typeNames := map[string]string{}
	for name, parameterType := range parameterTypes {
		typeNames[name] = parameterType.String()
	}
	return &Caveat{
		Types:      typeNames,
		Parameters: slices.Sorted(maps.Keys(source.GetParameterTypes())),
		source:     source,
		compiled:   sync.OnceValues(compile),
	}, nil
}

// Check returns an error for a context that SpiceDB would not store with a tuple.
func (c *Caveat) Check(stored Context) error {
	// The keys go one at a time and in order, so that every machine names the same mistake.
	for _, key := range slices.Sorted(maps.Keys(stored)) {
		if !slices.Contains(c.Parameters, key) {
			return fmt.Errorf("caveat %s has no parameter %s%s",
				c.source.GetName(), text.Quote(key), text.Hint(key, c.Parameters))
		}
		if _, err := c.convert(Context{key: stored[key]}); err != nil {
			return err
		}
	}
	return nil
}

// convert gives each value the type of its parameter.
func (c *Caveat) convert(context Context) (Context, error) {
	return caveats.ConvertContextToParameters(
		types.Default.TypeSet, context, c.source.GetParameterTypes(), caveats.SkipUnknownParameters)
}

// Evaluate reports whether the caveat holds. If the contexts do not decide that, it returns the
// parameters that they lack. As in SpiceDB, the tuple's context outranks the question's.
func (c *Caveat) Evaluate(stored, asked Context) (holds bool, missing []string, err error) {
	context := Context{}
	maps.Copy(context, asked)
	maps.Copy(context, stored)
	parameters, convertErr := c.convert(context)
	compiled, compileErr := c.compiled()
	if err := errors.Join(convertErr, compileErr); err != nil {
		return false, nil, err
	}
	result, err := caveats.EvaluateCaveat(compiled, parameters)
	if err != nil {
		return false, nil, err
	}
	if result.IsPartial() {
		isGiven := func(name string) bool { return context[name] != nil }
		return false, c.parametersExcept(isGiven), nil
	}
	return result.Value(), nil, nil
}

// unused returns the parameters that the caveat does not read, or none if that cannot be told.
func (c *Caveat) unused() []string {
	compiled, err := c.compiled()
	if err != nil {
		return nil
	}
	used, err := compiled.ReferencedParameters(c.Parameters)
	if err != nil {
		return nil
	}
	return c.parametersExcept(used.Has)
}

func (c *Caveat) parametersExcept(isExcluded func(name string) bool) []string {
	return slices.DeleteFunc(slices.Clone(c.Parameters), isExcluded)
}
