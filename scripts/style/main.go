// Command style checks the rules of docs/contributing.md that golangci-lint has no linter for.
//
// Usage: style FILE...
package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"
)

const (
	maxColumns = 120
	tabWidth   = 4
	// maxPairColumns allows a short pair, such as `x, y := 0, 0`, which reads as one thought.
	maxPairColumns = 60
)

func main() {
	failed := false
	for _, path := range os.Args[1:] {
		problems, err := checkFile(path)
		if err != nil {
			problems = []string{err.Error()}
		}
		for _, problem := range problems {
			fmt.Fprintln(os.Stderr, problem)
			failed = true
		}
	}
	if failed {
		os.Exit(1)
	}
}

func checkFile(path string) ([]string, error) {
	source, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if filepath.Ext(path) == ".go" {
		return checkStatements(path, source)
	}
	return checkLineLengths(path, source), nil
}

// checkLineLengths does for other languages what the linter lll does for Go.
func checkLineLengths(path string, source []byte) (problems []string) {
	for i, line := range strings.Split(string(source), "\n") {
		columns := utf8.RuneCountInString(line) + (tabWidth-1)*strings.Count(line, "\t")
		if columns > maxColumns {
			problems = append(problems, fmt.Sprintf("%s:%d: %d columns: wrap at %d", path, i+1, columns, maxColumns))
		}
	}
	return problems
}

// checkStatements finds the lines of Go that hold more than one statement.
func checkStatements(path string, source []byte) (problems []string, err error) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, path, source, parser.ParseComments)
	if err != nil || ast.IsGenerated(file) {
		return nil, err
	}
	ast.Inspect(file, func(node ast.Node) bool {
		if problem := problemOf(node); problem != "" {
			problems = append(problems, fmt.Sprintf("%s:%d: %s", path, files.Position(node.Pos()).Line, problem))
		}
		return true
	})
	return problems, nil
}

func problemOf(node ast.Node) string {
	switch node := node.(type) {
	case *ast.IfStmt:
		if hasEffect(node.Init) {
			return "the if hides a statement: give it a line of its own"
		}
	case *ast.SwitchStmt:
		if hasEffect(node.Init) {
			return "the switch hides a statement: give it a line of its own"
		}
	case *ast.AssignStmt:
		if isDense(node) {
			return "several assignments in one statement: give each a line"
		}
	}
	return ""
}

// hasEffect reports whether the statement before a condition does more than declare variables for it.
func hasEffect(init ast.Stmt) bool {
	assignment, ok := init.(*ast.AssignStmt)
	return init != nil && (!ok || assignment.Tok != token.DEFINE)
}

func isDense(assignment *ast.AssignStmt) bool {
	switch len(assignment.Rhs) {
	case 1:
		return false
	case 2:
		isSwap := types.ExprString(assignment.Lhs[0]) == types.ExprString(assignment.Rhs[1])
		return !isSwap && assignment.End()-assignment.Pos() > maxPairColumns
	default:
		return true
	}
}
