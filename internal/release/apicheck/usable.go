package main

import "go/types"

// This file holds the one rule: an outside program can use whatever it can reach
// from an exported name without writing the name of a hidden type. A type is
// hidden if it is unexported or in internal/, and has no exported alias.
//
// Reading a field or a result names no type. Passing an argument or implementing
// a method does.

// canUse reports whether an outside program can do anything with a declaration,
// field or method of type t. Only a function that it cannot call is of no use.
func (m *module) canUse(t types.Type) bool {
	function, ok := t.Underlying().(*types.Signature)
	if !ok {
		return true
	}
	required := function.Params().Len()
	if function.Variadic() {
		required--
	}
	for i := range required {
		if !m.canPass(function.Params().At(i).Type()) {
			return false
		}
	}
	return true
}

// canPass reports whether an outside program can write an argument of type t.
// A nil in place of a hidden type does not count.
func (m *module) canPass(t types.Type) bool {
	if m.canName(t) {
		return true
	}
	switch underlying := t.Underlying().(type) {
	case *types.Interface:
		return m.canImplement(underlying)
	case *types.Struct:
		return false
	default: // constants and literals convert by themselves
		return m.canName(underlying)
	}
}

// canImplement reports whether an outside program can declare every method of an interface.
func (m *module) canImplement(t *types.Interface) bool {
	for method := range t.Methods() {
		if !method.Exported() || !m.canName(method.Type()) {
			return false
		}
	}
	return true
}

// canName reports whether an outside program can write the type t.
func (m *module) canName(t types.Type) bool {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		for argument := range t.TypeArgs().Types() {
			if !m.canName(argument) {
				return false
			}
		}
		return m.named[t.Obj()] || !m.declares(t.Obj())
	case *types.Map:
		return m.canName(t.Key()) && m.canName(t.Elem())
	case interface{ Elem() types.Type }: // a pointer, slice, array or channel
		return m.canName(t.Elem())
	case *types.Signature:
		return m.canName(t.Params()) && m.canName(t.Results())
	case *types.Tuple:
		for v := range t.Variables() {
			if !m.canName(v.Type()) {
				return false
			}
		}
	}
	return true
}
