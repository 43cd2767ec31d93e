package main

import (
	"context"
	"errors"
	"go/types"
	"path"
	"slices"
	"strings"

	"golang.org/x/tools/go/packages"
)

// module is what one version of a Go module exports.
type module struct {
	path string
	// exports holds the exported names of the packages that another module can
	// import, by qualified name.
	exports map[string]types.Object
	// named holds the defined types that have an exported name, their own or an alias.
	named map[*types.TypeName]bool
}

// load reads the module whose root is dir.
func load(ctx context.Context, dir string) (*module, error) {
	config := &packages.Config{Context: ctx, Dir: dir, Mode: packages.NeedName | packages.NeedFiles | packages.NeedModule}
	all, err := packages.Load(config, "./...")
	if err != nil {
		return nil, err
	}
	m := &module{exports: map[string]types.Object{}, named: map[*types.TypeName]bool{}}
	var importable []string
	for _, pkg := range all {
		if pkg.Module != nil && len(pkg.GoFiles) > 0 && pkg.Name != "main" && !slices.Contains(strings.Split(pkg.PkgPath, "/"), "internal") {
			m.path = pkg.Module.Path
			importable = append(importable, pkg.PkgPath)
		}
	}
	if len(importable) == 0 {
		return nil, errors.New("found no package that can be imported")
	}

	// Types need a compilation, so they are asked for only where they matter.
	config.Mode = packages.NeedName | packages.NeedTypes
	typed, err := packages.Load(config, importable...)
	if err != nil {
		return nil, err
	}
	for _, pkg := range typed {
		if len(pkg.Errors) > 0 {
			return nil, pkg.Errors[0]
		}
		m.addExports(pkg.Types.Scope())
	}
	return m, nil
}

func (m *module) addExports(scope *types.Scope) {
	for _, name := range scope.Names() {
		object := scope.Lookup(name)
		if !object.Exported() {
			continue
		}
		m.exports[m.qualify(object)] = object
		if _, isType := object.(*types.TypeName); isType {
			if defined, ok := types.Unalias(object.Type()).(*types.Named); ok {
				m.named[defined.Obj()] = true
			}
		}
	}
}

// declares reports whether the object is this module's own, and not a dependency's.
func (m *module) declares(object types.Object) bool {
	return object.Pkg() != nil && strings.HasPrefix(object.Pkg().Path()+"/", m.path+"/")
}

// qualify returns a name such as "waypost.Node" or "overlays/chord.New".
func (m *module) qualify(object types.Object) string {
	pkg := strings.TrimPrefix(object.Pkg().Path(), m.path+"/")
	if pkg == m.path {
		pkg = path.Base(pkg)
	}
	return pkg + "." + object.Name()
}
