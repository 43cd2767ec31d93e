package main

import (
	"fmt"
	"go/token"
	"go/types"
	"strings"
)

// apidiff reads from the first letter of a name whether it is exported. These
// prefixes tell it, and are taken out of its messages again.
const (
	exportedPrefix = "X·"
	hiddenPrefix   = "x·"
)

var stripPrefixes = strings.NewReplacer(exportedPrefix, "", hiddenPrefix, "")

// view copies a module's API into a single package.
//
// apidiff looks inside only the types of the package that it is comparing, and
// knows all others by their import path. With the module as one package, it checks
// the members of an internal type that a function returns, and it recognises a
// type that has moved to another package.
type view struct {
	module *module
	// usableOnly leaves out what an outside program cannot use.
	usableOnly bool
	pkg        *types.Package
	copies     map[types.Type]types.Type // of defined types and type parameters
}

// usableView returns the part of the module's API that an outside program can use.
func usableView(m *module) *types.Package { return newView(m, true) }

// wholeView returns all of the module's API.
func wholeView(m *module) *types.Package { return newView(m, false) }

func newView(m *module, usableOnly bool) *types.Package {
	v := view{module: m, usableOnly: usableOnly, pkg: types.NewPackage(m.path, "api"), copies: map[types.Type]types.Type{}}
	for name, object := range m.exports {
		if v.keeps(object) {
			v.pkg.Scope().Insert(v.declaration(exportedPrefix+name, object))
		}
	}
	return v.pkg
}

func (v *view) keeps(object types.Object) bool {
	return object.Exported() && (!v.usableOnly || v.module.canUse(object.Type()))
}

func (v *view) declaration(name string, object types.Object) types.Object {
	switch object := object.(type) {
	case *types.Const:
		return types.NewConst(token.NoPos, v.pkg, name, v.copy(object.Type()), object.Val())
	case *types.Func:
		return types.NewFunc(token.NoPos, v.pkg, name, v.signature(nil, nil, object.Signature()))
	case *types.TypeName:
		alias, isAlias := object.Type().(*types.Alias)
		if !isAlias {
			return v.defined(object.Type().(*types.Named)).Obj()
		}
		params := v.typeParams(alias.TypeParams())
		copied := types.NewAlias(types.NewTypeName(token.NoPos, v.pkg, name, nil), v.copy(alias))
		copied.SetTypeParams(params)
		return copied.Obj()
	default:
		return types.NewVar(token.NoPos, v.pkg, name, v.copy(object.Type()))
	}
}

func (v *view) copy(t types.Type) types.Type {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		return v.reference(t)
	case *types.TypeParam:
		return v.copies[t]
	case *types.Pointer:
		return types.NewPointer(v.copy(t.Elem()))
	case *types.Slice:
		return types.NewSlice(v.copy(t.Elem()))
	case *types.Array:
		return types.NewArray(v.copy(t.Elem()), t.Len())
	case *types.Map:
		return types.NewMap(v.copy(t.Key()), v.copy(t.Elem()))
	case *types.Chan:
		return types.NewChan(t.Dir(), v.copy(t.Elem()))
	case *types.Signature:
		return v.signature(nil, nil, t)
	case *types.Struct:
		return v.structure(t, types.Object.Exported)
	case *types.Interface:
		return types.NewInterfaceType(v.interfaceMethods(nil, t, types.Object.Exported), nil).Complete()
	default:
		return t
	}
}

// reference returns what stands for a defined type in the view. A dependency's
// type stands for itself, unless it is generic: apidiff would ignore its arguments.
func (v *view) reference(t *types.Named) types.Type {
	if t.TypeArgs().Len() == 0 && !v.module.declares(t.Obj()) {
		return t
	}
	var arguments []types.Type
	for argument := range t.TypeArgs().Types() {
		arguments = append(arguments, v.copy(argument))
	}
	return instantiate(v.defined(t.Origin()), arguments)
}

func instantiate(t *types.Named, arguments []types.Type) types.Type {
	if len(arguments) == 0 {
		return t
	}
	instance, err := types.Instantiate(nil, t, arguments, false)
	if err != nil {
		panic(fmt.Sprintf("the compiler accepted %s%s: %v", t, arguments, err))
	}
	return instance
}

// defined copies a defined type with its methods, once.
func (v *view) defined(t *types.Named) *types.Named {
	if copied, ok := v.copies[t]; ok {
		return copied.(*types.Named)
	}
	prefix, name := hiddenPrefix, v.module.qualify(t.Obj())
	if v.module.exports[name] != nil {
		prefix = exportedPrefix
	}
	copied := types.NewNamed(types.NewTypeName(token.NoPos, v.pkg, prefix+name, nil), nil, nil)
	v.copies[t] = copied
	copied.SetTypeParams(v.typeParams(t.TypeParams()))

	switch underlying := t.Underlying().(type) {
	case *types.Struct:
		copied.SetUnderlying(v.structure(underlying, v.keeps))
	case *types.Interface:
		methods := v.interfaceMethods(v.receiver(copied), underlying, v.keeps)
		if !v.module.canImplement(underlying) && (v.usableOnly || len(methods) < underlying.NumMethods()) {
			// An unexported method tells apidiff that methods may be added. Its name
			// is this interface's alone, so that no other seems to implement it.
			seal := types.NewSignatureType(v.receiver(copied), nil, nil, nil, nil, false)
			methods = append(methods, types.NewFunc(token.NoPos, v.pkg, hiddenPrefix+name, seal))
		}
		copied.SetUnderlying(types.NewInterfaceType(methods, nil).Complete())
	default:
		copied.SetUnderlying(v.copy(underlying))
	}
	for method := range t.Methods() {
		if v.keeps(method) {
			copied.AddMethod(v.method(copied, method))
		}
	}
	return copied
}

// structure keeps the chosen fields, and the embedded ones for what they promote.
// Of any other field it keeps only whether it can be compared.
func (v *view) structure(t *types.Struct, chosen func(types.Object) bool) *types.Struct {
	var fields []*types.Var
	for field := range t.Fields() {
		switch {
		case field.Embedded() || chosen(field):
			fields = append(fields, types.NewField(token.NoPos, v.pkg, field.Name(), v.copy(field.Type()), field.Embedded()))
		case !types.Comparable(field.Type()):
			fields = append(fields, types.NewField(token.NoPos, v.pkg, "_", types.NewSlice(types.Typ[types.Byte]), false))
		}
	}
	return types.NewStruct(fields, nil)
}

func (v *view) interfaceMethods(receiver *types.Var, t *types.Interface, chosen func(types.Object) bool) (methods []*types.Func) {
	for method := range t.Methods() {
		if chosen(method) {
			methods = append(methods, types.NewFunc(token.NoPos, v.pkg, method.Name(), v.signature(receiver, nil, method.Signature())))
		}
	}
	return methods
}

func (v *view) method(owner *types.Named, method *types.Func) *types.Func {
	signature := method.Signature()
	params := v.typeParams(signature.RecvTypeParams())
	var arguments []types.Type
	for _, param := range params {
		arguments = append(arguments, param)
	}
	receiver := instantiate(owner, arguments)
	if _, byPointer := types.Unalias(signature.Recv().Type()).(*types.Pointer); byPointer {
		receiver = types.NewPointer(receiver)
	}
	return types.NewFunc(token.NoPos, v.pkg, method.Name(), v.signature(v.receiver(receiver), params, signature))
}

func (v *view) receiver(t types.Type) *types.Var {
	return types.NewParam(token.NoPos, v.pkg, "", t)
}

func (v *view) signature(receiver *types.Var, receiverParams []*types.TypeParam, t *types.Signature) *types.Signature {
	params := v.typeParams(t.TypeParams())
	return types.NewSignatureType(receiver, receiverParams, params, v.tuple(t.Params()), v.tuple(t.Results()), t.Variadic())
}

func (v *view) tuple(t *types.Tuple) *types.Tuple {
	var vars []*types.Var
	for original := range t.Variables() {
		vars = append(vars, types.NewParam(token.NoPos, v.pkg, "", v.copy(original.Type())))
	}
	return types.NewTuple(vars...)
}

func (v *view) typeParams(list *types.TypeParamList) (params []*types.TypeParam) {
	for param := range list.TypeParams() {
		copied := types.NewTypeParam(types.NewTypeName(token.NoPos, v.pkg, param.Obj().Name(), nil), nil)
		v.copies[param] = copied
		params = append(params, copied)
	}
	// A constraint may refer to any parameter of the list.
	for i, param := range params {
		param.SetConstraint(v.copy(list.At(i).Constraint()))
	}
	return params
}
