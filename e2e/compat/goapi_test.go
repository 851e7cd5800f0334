package compat

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"strings"
	"testing"
)

var publicPackages = []string{"volur/topo", "volur/testbed"}

// The Go API is all that a program can reach from the public packages, wherever it is defined.
func TestGoAPI(t *testing.T) {
	guard(t, "go-api", func(o *observation) {
		api := &apiWalk{observation: o, names: map[*types.TypeName]string{}}
		objects := exportedObjects(o)

		// The types get their public names first, so that a field or a signature can use any of them.
		for _, object := range objects {
			named, isNamed := types.Unalias(object.Type()).(*types.Named)
			if _, isType := object.(*types.TypeName); isType && isNamed && isVolurs(named) {
				api.nameOf(named, publicName(object))
			}
		}
		for _, object := range objects {
			api.addObject(object)
		}
		for i := 0; i < len(api.reached); i++ { // addType may reach more
			api.addType(api.reached[i])
		}
	})
}

// exportedObjects returns what the public packages export, except for what was added after the release.
func exportedObjects(o *observation) (objects []types.Object) {
	args := []string{"list", "-C", *source, "-export", "-f", "{{.ImportPath}}\t{{.Export}}"}
	exportFiles := parseFacts(output(o, command(o, "go", append(args, publicPackages...)...)))
	open := func(path string) (io.ReadCloser, error) { return os.Open(exportFiles[path]) }
	packages := importer.ForCompiler(token.NewFileSet(), "gc", open)

	for _, path := range publicPackages {
		pkg, err := packages.Import(path)
		must(o, err)
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); object.Exported() && o.needs(publicName(object)) {
				objects = append(objects, object)
			}
		}
	}
	return objects
}

func publicName(object types.Object) string { return object.Pkg().Name() + "." + object.Name() }

func isVolurs(named *types.Named) bool {
	pkg := named.Obj().Pkg()
	return pkg != nil && strings.HasPrefix(pkg.Path(), "volur/")
}

// An apiWalk describes Volur's types as a program sees them. It calls a type by its public name, or else after the
// place where the walk first met it. The package that defines a type and its name there may therefore change.
//
// The walk passes over additions, so that it meets the types in the same places as it did in the release.
type apiWalk struct {
	*observation
	names map[*types.TypeName]string
	// reached has the types in the order in which they got their names.
	reached []*types.Named
}

// nameOf returns the name of a type, and gives it the proposed name if it has none.
func (a *apiWalk) nameOf(named *types.Named, proposed string) string {
	if a.names[named.Obj()] == "" {
		a.names[named.Obj()] = proposed
		a.reached = append(a.reached, named)
	}
	return a.names[named.Obj()]
}

func (a *apiWalk) addObject(object types.Object) {
	name := publicName(object)
	typeText := a.describe(object.Type(), name)
	switch object := object.(type) {
	case *types.Const:
		a.add(name, fmt.Sprintf("const %s = %s", typeText, object.Val().ExactString()))
	case *types.Var:
		a.add(name, "var "+typeText)
	case *types.TypeName:
		a.add(name, "type "+typeText)
	default:
		a.add(name, typeText)
	}
}

func (a *apiWalk) addType(named *types.Named) {
	name := a.names[named.Obj()]
	if types.Comparable(named) {
		a.add(name+": ==", "allowed")
	}

	if fields, isStruct := named.Underlying().(*types.Struct); isStruct {
		a.add(name+": underlying type", "struct")
		a.addStructFields(name, fields)
	} else {
		a.add(name+": underlying type", a.describe(named.Underlying(), name))
	}

	// A pointer has the methods of the value too, so a method may move from the pointer to the value, but not back.
	a.addMethods(name, named)
	a.addMethods("(*"+name+")", types.NewPointer(named))
}

func (a *apiWalk) addStructFields(typeName string, fields *types.Struct) {
	for i := range fields.NumFields() {
		field := fields.Field(i)
		name := typeName + "." + field.Name()
		if !field.Exported() || !a.needs(name) {
			continue
		}

		kind := "field"
		if field.Embedded() {
			kind = "embedded field"
		}
		a.add(name, strings.TrimSpace(kind+" "+a.describe(field.Type(), name)+" "+fields.Tag(i)))
	}
}

func (a *apiWalk) addMethods(receiverName string, receiver types.Type) {
	for method := range types.NewMethodSet(receiver).Methods() {
		if name := receiverName + "." + method.Obj().Name(); method.Obj().Exported() && a.needs(name) {
			a.add(name, a.describe(method.Type(), name))
		}
	}
}

// describe writes a type without the names of parameters. The place is where it stands, like "topo.Hop.IP".
func (a *apiWalk) describe(t types.Type, place string) string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		return a.describeNamed(t, place)
	case *types.Pointer:
		return "*" + a.describe(t.Elem(), place)
	case *types.Slice:
		return "[]" + a.describe(t.Elem(), place)
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), a.describe(t.Elem(), place))
	case *types.Map:
		return fmt.Sprintf("map[%s]%s", a.describe(t.Key(), place+" key"), a.describe(t.Elem(), place))
	case *types.Signature:
		parameters := a.describeTuple(t.Params(), place+" parameter")
		if t.Variadic() {
			last := len(parameters) - 1
			parameters[last] = "..." + strings.TrimPrefix(parameters[last], "[]")
		}
		results := a.describeTuple(t.Results(), place+" result")
		return fmt.Sprintf("func(%s) (%s)", strings.Join(parameters, ", "), strings.Join(results, ", "))
	default:
		return t.String()
	}
}

func (a *apiWalk) describeNamed(t *types.Named, place string) string {
	if isVolurs(t) {
		return a.nameOf(t, "(type of "+place+")")
	}
	if t.TypeArgs().Len() == 0 {
		return t.String()
	}

	var arguments []string
	for argument := range t.TypeArgs().Types() {
		arguments = append(arguments, a.describe(argument, place))
	}
	return fmt.Sprintf("%s.%s[%s]", t.Obj().Pkg().Path(), t.Obj().Name(), strings.Join(arguments, ", "))
}

func (a *apiWalk) describeTuple(tuple *types.Tuple, place string) (texts []string) {
	for i := range tuple.Len() {
		texts = append(texts, a.describe(tuple.At(i).Type(), fmt.Sprint(place, " ", i+1)))
	}
	return texts
}
