package wording

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/waypost/waypost"
	"github.com/waypost/waypost/records/importer"
)

const repository = "../../../.."

// programs are the folders that are no part of the library, and so may name flags.
var programs = []string{"cmd", "examples", "internal/release", "testground"}

func TestIdentifiersBecomeFlagsAndInputIsLeftAlone(t *testing.T) {
	for message, want := range map[string]string{
		"give Config.Open or Config.Secret, not both":    "give --open or --secret-file, not both",
		"Name another with Config.DataDir.":              "Name another with --data.",
		`use: Node.Search("10.10.10.0/24")`:              "use: waypost search 10.10.10.0/24",
		`as Options.Map{"1": "ip"} if there is none`:     "as --map 1=ip if there is none",
		`add Options.Map["Desk"] = "ip"`:                 `add --map "Desk=ip"`,
		"Node.Status on that node gives its address":     "`waypost status` on that node prints its address",
		`add Options.Map["Desk \"A\""] = "enum"`:         `add --map "Desk \"A\"=enum"`,
		`"my Config.Open" is bad: see Config.Open`:       `"my Config.Open" is bad: see --open`,
		"/srv/Config.Open is in use: use Config.DataDir": "/srv/Config.Open is in use: use --data",
		"myConfig.Open and Config.Opened are not names":  "myConfig.Open and Config.Opened are not names",
	} {
		if got := Text(message); got != want {
			t.Errorf("%s\nbecame %s\n  want %s", message, got, want)
		}
	}
}

// eachLibraryString visits the string literals of all code but the programs and the tests.
func eachLibraryString(t *testing.T, visit func(at token.Position, text string)) {
	t.Helper()
	files, visited := token.NewFileSet(), 0
	err := filepath.WalkDir(repository, func(path string, entry fs.DirEntry, err error) error {
		name, _ := filepath.Rel(repository, path)
		switch {
		case err != nil:
			return err
		case slices.Contains(programs, filepath.ToSlash(name)) || entry.IsDir() && name != "." && name[0] == '.':
			return fs.SkipDir
		case !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") || strings.HasSuffix(name, ".pb.go"):
			return nil
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		for node := range ast.Preorder(file) {
			if literal, ok := node.(*ast.BasicLit); ok && literal.Kind == token.STRING {
				text, _ := strconv.Unquote(literal.Value) // the parser has checked it
				visit(files.Position(literal.Pos()), text)
				visited++
			}
		}
		return nil
	})
	if err != nil || visited == 0 {
		t.Fatalf("read %d strings: %v", visited, err)
	}
}

func commandReference(t *testing.T) string {
	t.Helper()
	page, err := os.ReadFile(repository + "/docs/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

func TestTheLibraryNamesNoFlagOrCommand(t *testing.T) {
	// A flag's name may be filled in by a format or by concatenation.
	forbidden := []string{`(^|[^-\w])--[a-z%]`, ` --$`}
	for _, heading := range regexp.MustCompile(`(?m)^### (\w+)`).FindAllStringSubmatch(commandReference(t), -1) {
		forbidden = append(forbidden, `\bwaypost `+heading[1]+`\b`)
	}
	pattern := regexp.MustCompile(strings.Join(forbidden, "|"))
	if !pattern.MatchString("see `waypost status`") {
		t.Fatal("docs/commands.md no longer has a heading for each command")
	}
	eachLibraryString(t, func(at token.Position, text string) {
		if pattern.MatchString(text) {
			t.Errorf("%s: %q speaks of the command line. Name the Go field or method, and add it to terms", at, text)
		}
	})
}

func TestEveryIdentifierInAMessageIsRealAndHasATerm(t *testing.T) {
	types := map[string]reflect.Type{
		"Config": reflect.TypeFor[waypost.Config](), "Filter": reflect.TypeFor[waypost.Filter](),
		"Selection": reflect.TypeFor[waypost.Selection](), "Options": reflect.TypeFor[importer.Options](),
		"Query": reflect.TypeFor[waypost.Query](), "Service": reflect.TypeFor[waypost.Service](),
		"FindOptions": reflect.TypeFor[waypost.FindOptions](), "Node": reflect.TypeFor[waypost.Node](),
	}
	// The command never sets Config.Host, so its users see no message about that.
	const goOnly = "Config.Host"
	identifier, named := regexp.MustCompile(`\b(\w+)\.([A-Z]\w*)`), map[string]bool{}
	eachLibraryString(t, func(at token.Position, text string) {
		for _, match := range identifier.FindAllStringSubmatch(text, -1) {
			name, owner := match[0], types[match[1]]
			if named[name] = true; owner == nil {
				continue
			}
			_, isField := owner.FieldByName(match[2])
			if _, isMethod := reflect.PointerTo(owner).MethodByName(match[2]); !isField && !isMethod {
				t.Errorf("%s: there is no %s", at, name)
			}
			if terms[name] == "" && name != goOnly {
				t.Errorf("%s: %s has no term", at, name)
			}
		}
	})
	// Another test holds the reference to the flags that the commands have.
	reference := commandReference(t)
	for name, term := range terms {
		if !named[name] {
			t.Errorf("no message names %s", name)
		}
		if strings.HasPrefix(term, "--") && !regexp.MustCompile(term+`[^-\w]`).MatchString(reference) {
			t.Errorf("%s becomes %s, which docs/commands.md does not have", name, term)
		}
	}
}
