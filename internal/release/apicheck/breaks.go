package main

import (
	"fmt"
	"go/types"
	"slices"

	"golang.org/x/exp/apidiff"
)

// breaks lists the changes between two versions that can stop an outside program from compiling.
func breaks(before, after *module) []string {
	found := lostImplementations(before, after)
	for _, change := range apidiff.Changes(usableView(before), wholeView(after)).Changes {
		if !change.Compatible {
			found = append(found, stripPrefixes.Replace(change.Message))
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}

// lostImplementations lists the exported types that can no longer be assigned to
// an exported interface. apidiff cannot find them all: it tries no pointers, and a
// view lacks the methods that an outside program cannot call.
func lostImplementations(before, after *module) (lost []string) {
	for interfaceName := range before.exports {
		for typeName := range before.exports {
			stillDeclared := after.exports[typeName] != nil && after.exports[interfaceName] != nil
			if stillDeclared && before.implements(typeName, interfaceName) && !after.implements(typeName, interfaceName) {
				lost = append(lost, fmt.Sprintf("%s: no longer implements %s", typeName, interfaceName))
			}
		}
	}
	return lost
}

// implements reports whether an exported type, or a pointer to it, implements an exported interface.
func (m *module) implements(typeName, interfaceName string) bool {
	t, isType := m.exports[typeName].(*types.TypeName)
	i, isAlsoType := m.exports[interfaceName].(*types.TypeName)
	if !isType || !isAlsoType {
		return false
	}
	methods, ok := i.Type().Underlying().(*types.Interface)
	return ok && (types.Implements(t.Type(), methods) || types.Implements(types.NewPointer(t.Type()), methods))
}
