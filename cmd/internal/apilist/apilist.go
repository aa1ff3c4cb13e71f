// Package apilist describes a module's exported API, a line for each thing that
// another module could depend on.
package apilist

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
)

// A Package is one that other modules can import.
type Package struct {
	// Path is relative to the module.
	Path  string
	Lines []string
	// ThirdParty has the packages, other than the standard library's and the
	// module's public ones, whose types appear in the API.
	ThirdParty []string

	module string
	own    *types.Package
}

// Public returns the importable packages of the module in dir.
func Public(dir string) (packages []*Package, _ error) {
	list := exec.Command("go", "list", "-export", "-f", "{{if .GoFiles}}{{.Module.Path}}\t{{.ImportPath}}\t{{.Name}}\t{{.Export}}\n{{end}}", "./...")
	list.Dir, list.Stderr = dir, os.Stderr
	output, err := list.Output()
	if err != nil {
		return nil, fmt.Errorf("go list: %w", err)
	}
	for line := range strings.Lines(string(output)) {
		fields := strings.Split(strings.TrimSpace(line), "\t")
		if len(fields) != 4 || fields[2] == "main" || isInternal(fields[1]) {
			continue
		}
		open := func(string) (io.ReadCloser, error) { return os.Open(fields[3]) }
		own, err := importer.ForCompiler(token.NewFileSet(), "gc", open).Import(fields[1])
		if err != nil {
			return nil, err
		}
		p := &Package{Path: strings.TrimPrefix(fields[1], fields[0]+"/"), module: fields[0], own: own}
		for _, name := range own.Scope().Names() {
			if token.IsExported(name) {
				p.addObject(own.Scope().Lookup(name))
			}
		}
		packages = append(packages, p)
	}
	return packages, nil
}

func isInternal(path string) bool { return strings.Contains(path+"/", "/internal/") }

func (p *Package) add(format string, args ...any) {
	p.Lines = append(p.Lines, p.Path+": "+fmt.Sprintf(format, args...))
}

func (p *Package) addObject(object types.Object) {
	switch object := object.(type) {
	case *types.Const:
		p.add("const %s %s = %s", object.Name(), p.spell(object.Type()), object.Val().ExactString())
	case *types.Var:
		p.add("var %s %s", object.Name(), p.spell(object.Type()))
	case *types.Func:
		p.add("func %s%s", object.Name(), p.spellSignature(object.Signature()))
	case *types.TypeName:
		p.addType(object.Name(), object.Type())
	}
}

func (p *Package) addType(name string, named types.Type) {
	switch underlying := named.Underlying().(type) {
	case *types.Struct:
		p.add("type %s struct", name)
		for field := range underlying.Fields() {
			if field.Exported() {
				p.add("field %s.%s %s", name, field.Name(), p.spell(field.Type()))
			}
		}
	case *types.Interface:
		// One line, since a new method breaks those who implement it.
		var methods []string
		for method := range underlying.Methods() {
			methods = append(methods, method.Name()+p.spellSignature(method.Signature()))
		}
		p.add("type %s interface { %s }", name, strings.Join(methods, "; "))
	default:
		p.add("type %s %s", name, p.spell(underlying))
	}
	ofValue := types.NewMethodSet(named)
	for method := range types.NewMethodSet(types.NewPointer(named)).Methods() {
		if function, ok := method.Obj().(*types.Func); ok && function.Exported() {
			receiver := name
			if ofValue.Lookup(function.Pkg(), function.Name()) == nil {
				receiver = "(*" + name + ")"
			}
			p.add("method %s.%s%s", receiver, function.Name(), p.spellSignature(function.Signature()))
		}
	}
}

// spellSignature leaves out the names of parameters, which are free to change.
func (p *Package) spellSignature(signature *types.Signature) string {
	unnamed := func(tuple *types.Tuple) *types.Tuple {
		var variables []*types.Var
		for variable := range tuple.Variables() {
			variables = append(variables, types.NewParam(token.NoPos, nil, "", variable.Type()))
		}
		return types.NewTuple(variables...)
	}
	bare := types.NewSignatureType(nil, nil, nil, unnamed(signature.Params()), unnamed(signature.Results()), signature.Variadic())
	return strings.TrimPrefix(p.spell(bare), "func")
}

func (p *Package) spell(t types.Type) string {
	return types.TypeString(t, func(other *types.Package) string {
		if other == p.own {
			return ""
		}
		path := other.Path()
		host, _, _ := strings.Cut(path, "/")
		isPublic := strings.HasPrefix(path, p.module+"/") && !isInternal(path)
		if strings.Contains(host, ".") && !isPublic && !slices.Contains(p.ThirdParty, path) {
			p.ThirdParty = append(p.ThirdParty, path)
		}
		return other.Name()
	})
}
