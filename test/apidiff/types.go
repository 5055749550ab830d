package main

import (
	"fmt"
	"go/types"
	"slices"
	"strings"
)

// decompose splits a type into its outermost shape and the types that it is made of.
// It does not look into the definition of a named type.
func decompose(t types.Type) (shape string, parts []types.Type) {
	switch t := types.Unalias(t).(type) {
	case *types.Basic:
		return types.Typ[t.Kind()].Name(), nil
	case *types.Named:
		return "named", slices.Collect(t.TypeArgs().Types())
	case *types.Pointer:
		return "pointer", []types.Type{t.Elem()}
	case *types.Slice:
		return "slice", []types.Type{t.Elem()}
	case *types.Array:
		return fmt.Sprint("array ", t.Len()), []types.Type{t.Elem()}
	case *types.Map:
		return "map", []types.Type{t.Key(), t.Elem()}
	case *types.Chan:
		return fmt.Sprint("channel ", t.Dir()), []types.Type{t.Elem()}
	case *types.TypeParam:
		return fmt.Sprint("type parameter ", t.Index()), nil
	case *types.Signature:
		parts = []types.Type{t.Params(), t.Results()}
		for parameter := range t.TypeParams().TypeParams() {
			parts = append(parts, parameter.Constraint())
		}
		return fmt.Sprint("function ", t.Variadic()), parts
	case *types.Tuple:
		for variable := range t.Variables() {
			parts = append(parts, variable.Type())
		}
		return "list", parts
	case *types.Struct:
		shape = "struct"
		for i := range t.NumFields() {
			shape += fmt.Sprintf(" %s %t %q", t.Field(i).Name(), t.Field(i).Embedded(), t.Tag(i))
			parts = append(parts, t.Field(i).Type())
		}
		return shape, parts
	case *types.Interface:
		if !t.IsMethodSet() {
			return t.String(), nil
		}
		shape = "interface"
		for method := range t.Methods() {
			shape += " " + method.Name()
			parts = append(parts, method.Type())
		}
		return shape, parts
	}
	return t.String(), nil
}

// same reports whether a current type stands for a released one.
func (c *comparison) same(was, now types.Type) bool {
	wasShape, wasParts := decompose(was)
	nowShape, nowParts := decompose(now)
	if wasShape != nowShape || !slices.EqualFunc(wasParts, nowParts, c.same) {
		return false
	}
	named, isNamed := types.Unalias(was).(*types.Named)
	return !isNamed || c.sameName(named.Origin(), types.Unalias(now).(*types.Named).Origin())
}

func (c *comparison) sameName(was, now *types.Named) bool {
	name := was.Obj()
	if successor, known := c.successors[name]; known {
		return successor != nil && types.Identical(successor, now)
	}
	if c.public[name.Pkg()] {
		// An unexported type may be renamed, but what it exports is part of the API.
		c.successors[name] = now
		c.compareDefinition(name.Pkg().Name()+"."+name.Name(), was, now)
		return true
	}
	return was.String() == now.String()
}

// mentionsInternal reports whether writing the type down takes a name that only the module itself can import.
func (c *comparison) mentionsInternal(t types.Type) bool {
	if named, ok := types.Unalias(t).(*types.Named); ok {
		_, hasPublicName := c.successors[named.Obj()]
		if isInternal(named.Obj().Pkg()) && !hasPublicName {
			return true
		}
	}
	_, parts := decompose(t)
	return slices.ContainsFunc(parts, c.mentionsInternal)
}

func isInternal(pkg *types.Package) bool {
	return pkg != nil && slices.Contains(strings.Split(pkg.Path(), "/"), "internal")
}
