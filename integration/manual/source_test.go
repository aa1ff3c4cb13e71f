package manual

import (
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

// A declaration gives a value to a constant, or to a field of a package's variable.
type declaration struct {
	pkg      string // the last element of its directory
	value    ast.Expr
	position token.Position
	// explained means that it has a comment, or its group has.
	explained bool
}

// declarations returns those of the product by "pkg.name" or "pkg.name.field".
// They are read from the source, since most limits are not exported.
var declarations = sync.OnceValue(func() map[string]declaration {
	found, repository := map[string]declaration{}, os.DirFS(RepositoryPath("."))
	return Must(found, fs.WalkDir(repository, ".", func(file string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{".git", "integration", "testkit", "sandbox"}, entry.Name()):
			return fs.SkipDir
		case path.Ext(file) == ".go" && !strings.HasSuffix(file, "_test.go"):
			files := token.NewFileSet()
			addFile(found, files, Must(parser.ParseFile(files, file, Must(fs.ReadFile(repository, file)), parser.ParseComments)))
		}
		return nil
	}))
})

func addFile(found map[string]declaration, files *token.FileSet, file *ast.File) {
	pkg := path.Base(path.Dir(files.Position(file.Pos()).Filename))
	for node := range ast.Preorder(file) {
		group, ok := node.(*ast.GenDecl)
		if !ok || group.Tok != token.CONST && !slices.Contains(file.Decls, ast.Decl(group)) {
			continue
		}
		for _, spec := range group.Specs {
			if spec, ok := spec.(*ast.ValueSpec); ok {
				for i, value := range spec.Values {
					addValue(found, pkg+"."+spec.Names[i].Name, declaration{pkg, value, files.Position(spec.Pos()), spec.Doc != nil || spec.Comment != nil || group.Doc != nil})
				}
			}
		}
	}
}

func addValue(found map[string]declaration, name string, d declaration) {
	composite, ok := d.value.(*ast.CompositeLit)
	if !ok {
		found[name] = d
		return
	}
	for _, element := range composite.Elts {
		if field, ok := element.(*ast.KeyValueExpr); ok {
			d.value = field.Value
			addValue(found, name+"."+types.ExprString(field.Key), d)
		}
	}
}

var durations = map[string]time.Duration{"time.Millisecond": time.Millisecond, "time.Second": time.Second, "time.Minute": time.Minute, "time.Hour": time.Hour}

// evaluate does integer arithmetic, in the scope of pkg. Any other expression is constant.Unknown.
func evaluate(pkg string, expr ast.Expr) constant.Value {
	switch expr := ast.Unparen(expr).(type) {
	case *ast.BasicLit:
		if expr.Kind == token.INT {
			return constant.MakeFromLiteral(expr.Value, expr.Kind, 0)
		}
	case *ast.BinaryExpr:
		x, y := evaluate(pkg, expr.X), evaluate(pkg, expr.Y)
		if shift, ok := constant.Uint64Val(y); ok && expr.Op == token.SHL {
			return constant.Shift(x, expr.Op, uint(shift))
		} else if slices.Contains([]token.Token{token.ADD, token.SUB, token.MUL, token.QUO}, expr.Op) {
			return constant.ToInt(constant.BinaryOp(x, expr.Op, y))
		}
	case *ast.Ident, *ast.SelectorExpr:
		name := types.ExprString(expr)
		if duration, ok := durations[name]; ok {
			return constant.MakeInt64(int64(duration))
		}
		for _, qualified := range []string{pkg + "." + name, name} {
			if d, ok := declarations()[qualified]; ok && d.value != expr {
				return evaluate(d.pkg, d.value)
			}
		}
	}
	return constant.MakeUnknown()
}
