package main

import (
	"fmt"
	"go/types"
)

// report lists what has gone or changed.
type report struct {
	breaks, allowed []string
}

// comparison is the work on all the public packages of two versions of a module.
type comparison struct {
	report
	public map[*types.Package]bool
	// successors has the current type for each released one that a public package defines or names.
	// It is nil for a type that has gone.
	successors map[*types.TypeName]types.Type
}

// compare takes the same packages of two versions, in the same order.
func compare(released, current []*types.Package) report {
	c := &comparison{public: map[*types.Package]bool{}, successors: map[*types.TypeName]types.Type{}}
	for i, pkg := range released {
		c.public[pkg] = true
		for _, was := range exported(pkg) {
			c.noteSuccessor(was, current[i].Scope().Lookup(was.Name()))
		}
	}
	for i, pkg := range released {
		for _, was := range exported(pkg) {
			c.compareObject(pkg.Name()+"."+was.Name(), was, current[i].Scope().Lookup(was.Name()))
		}
	}
	return c.report
}

func exported(pkg *types.Package) []types.Object {
	var objects []types.Object
	for _, name := range pkg.Scope().Names() {
		if object := pkg.Scope().Lookup(name); object.Exported() {
			objects = append(objects, object)
		}
	}
	return objects
}

// noteSuccessor follows a type by its public name, so it makes no difference where it is defined.
func (c *comparison) noteSuccessor(was, now types.Object) {
	if !c.definesType(was) {
		return
	}
	var successor types.Type
	if name, isType := now.(*types.TypeName); isType {
		successor = types.Unalias(name.Type())
	}
	c.successors[types.Unalias(was.Type()).(*types.Named).Obj()] = successor
}

// definesType reports whether an object defines a type, or gives a public name to an internal one.
func (c *comparison) definesType(object types.Object) bool {
	name, isType := object.(*types.TypeName)
	if !isType {
		return false
	}
	named, isNamed := types.Unalias(name.Type()).(*types.Named)
	return isNamed && (!name.IsAlias() || isInternal(named.Obj().Pkg()))
}

// note records a change to a name, given its released signature.
func (c *comparison) note(name string, signature types.Type, format string, args ...any) {
	change := name + ": " + fmt.Sprintf(format, args...)
	if c.mentionsInternal(signature) {
		c.allowed = append(c.allowed, change)
	} else {
		c.breaks = append(c.breaks, change)
	}
}

func (c *comparison) compareObject(name string, was, now types.Object) {
	switch {
	case now == nil:
		c.note(name, was.Type(), "removed")
	case kindOf(was) != kindOf(now):
		c.note(name, was.Type(), "was a %s, and is a %s", kindOf(was), kindOf(now))
	case c.definesType(was):
		c.compareDefinition(name, types.Unalias(was.Type()), types.Unalias(now.Type()))
	case !c.same(was.Type(), now.Type()):
		c.note(name, was.Type(), "changed from %s to %s", was.Type(), now.Type())
	case valueOf(was) != valueOf(now):
		c.note(name, was.Type(), "changed from %s to %s", valueOf(was), valueOf(now))
	}
}

func kindOf(object types.Object) string {
	switch object.(type) {
	case *types.Const:
		return "constant"
	case *types.Func:
		return "function"
	case *types.TypeName:
		return "type"
	}
	return "variable"
}

// valueOf is empty for anything but a constant.
func valueOf(object types.Object) string {
	if constant, ok := object.(*types.Const); ok {
		return constant.Val().ExactString()
	}
	return ""
}

func (c *comparison) compareDefinition(name string, was, now types.Type) {
	switch underlying := was.Underlying().(type) {
	case *types.Struct:
		c.compareFields(name, was, now)
	case *types.Interface:
		c.compareInterfaces(name, was, now)
	default:
		if !c.same(underlying, now.Underlying()) {
			c.note(name, underlying, "changed from %s to %s", underlying, now.Underlying())
		}
	}
	if types.Comparable(was) && !types.Comparable(now) {
		c.note(name, was, "can no longer be compared")
	}
	c.compareMethods(name, was, now)
}

func (c *comparison) compareFields(name string, was, now types.Type) {
	current, isStruct := now.Underlying().(*types.Struct)
	if !isStruct {
		c.note(name, was, "is no longer a struct")
		return
	}
	// A field that moves into an embedded struct counts as removed, because a literal cannot set it there.
	direct := map[string]types.Object{}
	for field := range current.Fields() {
		direct[field.Name()] = field
	}
	for field := range was.Underlying().(*types.Struct).Fields() {
		if field.Exported() {
			c.compareObject(name+"."+field.Name(), field, direct[field.Name()])
		}
	}
	for _, field := range promotedFields(was) {
		found, _, _ := types.LookupFieldOrMethod(now, true, nil, field.Name())
		c.compareObject(name+"."+field.Name(), field, found)
	}
}

// promotedFields returns the exported fields that a struct has through those that it embeds.
func promotedFields(outer types.Type) []*types.Var {
	var promoted []*types.Var
	visited := map[*types.Struct]bool{}
	var visit func(types.Type)
	visit = func(t types.Type) {
		if pointer, ok := t.Underlying().(*types.Pointer); ok {
			t = pointer.Elem()
		}
		fields, isStruct := t.Underlying().(*types.Struct)
		if !isStruct || visited[fields] {
			return
		}
		visited[fields] = true
		for field := range fields.Fields() {
			found, path, _ := types.LookupFieldOrMethod(outer, true, nil, field.Name())
			if found == field && len(path) > 1 {
				promoted = append(promoted, field)
			}
			if field.Embedded() {
				visit(field.Type())
			}
		}
	}
	visit(outer)
	return promoted
}

// compareInterfaces looks for new methods, which the types of outside programs lack.
func (c *comparison) compareInterfaces(name string, was, now types.Type) {
	current, isInterface := now.Underlying().(*types.Interface)
	if !isInterface {
		c.note(name, was, "is no longer an interface")
		return
	}
	for method := range was.Underlying().(*types.Interface).Methods() {
		if !method.Exported() {
			return // Nobody else could implement it.
		}
	}
	for method := range current.Methods() {
		if findMethod(was, method.Name()) == nil {
			c.note(name+"."+method.Name(), was, "added to an interface")
		}
	}
}

func (c *comparison) compareMethods(name string, was, now types.Type) {
	for selection := range types.NewMethodSet(was).Methods() {
		if method := selection.Obj(); method.Exported() {
			c.compareObject(name+"."+method.Name(), method, findMethod(now, method.Name()))
		}
	}
	for selection := range types.NewMethodSet(types.NewPointer(was)).Methods() {
		method := selection.Obj()
		if method.Exported() && findMethod(was, method.Name()) == nil {
			c.compareObject(name+"."+method.Name(), method, findMethod(types.NewPointer(now), method.Name()))
		}
	}
}

// findMethod returns an exported method of a type's method set, or nil.
func findMethod(t types.Type, name string) types.Object {
	for selection := range types.NewMethodSet(t).Methods() {
		if method := selection.Obj(); method.Exported() && method.Name() == name {
			return method
		}
	}
	return nil
}
