package main

import (
	"os"
	"strings"
	"testing"
	"testing/fstest"
)

// released is a small module, by file. Each test edits a copy of it.
var released = map[string]string{
	"go.mod": "module example.org/m\ngo 1.26\n",
	"internal/wire/wire.go": `package wire
type Env struct{ n int }
func (Env) Now() int { return 0 }
type Peer struct{ Addr string }
func (Peer) Dial(*Env) {}
func (Peer) String() string { return "" }
type Level int
type Clock interface{ Tick() }
type Options struct{ Size int }
`,
	"cmd/tool/main.go": "package main\nfunc Flag() {}\nfunc main() {}\n",
	"ring/ring.go":     "package ring\ntype ID [20]byte\nfunc (ID) Bit(int) bool { return false }\n",
	"m.go": `package m
import ("iter"; "example.org/m/internal/wire"; "example.org/m/ring")
const Bits = 160
func Hash([]byte) (id ring.ID) { return }
func Start(*wire.Env, int) {}
func Self() (p wire.Peer) { return }
func SetLevel(wire.Level) {}
func SetClock(wire.Clock) {}
func Open(...wire.Peer) {}
type Options = wire.Options
func Apply(Options) {}
func All() iter.Seq[string] { return nil }
type Config struct { Build func(*wire.Env); Replicas int }
type Point struct{ x int }
type Overlay interface { Join(*wire.Env); Size() int }
type Scheme interface{ Find(*wire.Env) }
type Chord struct{}
func (*Chord) Join(*wire.Env) {}
func (*Chord) Size() int { return 0 }
type Listener interface{ Hear() }
type Box[T comparable] struct{ Value T }
func (b *Box[T]) Get() (v T) { return }
`,
}

// edit is a change to the released module.
type edit struct {
	name    string
	replace []string          // pairs of old and new text, in every file and in its path
	add     map[string]string // new files
	want    string            // a part of the message, or empty if the change is free
}

func (e edit) load(t *testing.T) (*module, error) {
	t.Helper()
	files, replacer := fstest.MapFS{}, strings.NewReplacer(e.replace...)
	changed := len(e.replace) == 0
	for path, text := range released {
		files[replacer.Replace(path)] = &fstest.MapFile{Data: []byte(replacer.Replace(text))}
		changed = changed || replacer.Replace(path+text) != path+text
	}
	if !changed {
		t.Fatalf("%q matches nothing", e.replace)
	}
	for path, text := range e.add {
		files[path] = &fstest.MapFile{Data: []byte(text)}
	}
	dir := t.TempDir()
	if err := os.CopyFS(dir, files); err != nil {
		t.Fatal(err)
	}
	return load(t.Context(), dir)
}

func judge(t *testing.T, edits []edit) {
	t.Parallel()
	before, err := edit{}.load(t)
	if err != nil {
		t.Fatal(err)
	}
	for _, e := range edits {
		t.Run(e.name, func(t *testing.T) {
			after, err := e.load(t)
			if err != nil {
				t.Fatal(err)
			}
			got := strings.Join(breaks(before, after), "\n")
			if !strings.Contains(got, e.want) || e.want == "" && got != "" {
				t.Errorf("got %q, want %q", got, e.want)
			}
		})
	}
}

func TestChangeThatBreaksAnOutsideProgramIsReported(t *testing.T) {
	judge(t, []edit{
		{name: "function renamed", replace: []string{"Hash", "Sum"}, want: "m.Hash: removed"},
		{name: "constant changed", replace: []string{"160", "256"}, want: "m.Bits: value changed"},
		{name: "function comes to need an internal type", replace: []string{"Hash([]byte)", "Hash(*wire.Env)"}, want: "m.Hash: changed"},
		{name: "package moved", replace: []string{"m/ring", "m/internal/ring", "ring/ring.go", "internal/ring/ring.go"}, want: "ring.ID: removed"},
		{name: "method of an internal result", replace: []string{"String()", "Text()"}, want: "internal/wire.Peer.String: removed"},
		{name: "field of an internal result", replace: []string{"Addr string", "Addr []byte"}, want: "internal/wire.Peer.Addr: changed"},
		{name: "field beside one that needs an internal type", replace: []string{"Replicas", "Copies"}, want: "m.Config.Replicas: removed"},
		{name: "struct no longer comparable", replace: []string{"x int", "x []int"}, want: "m.Point: old is comparable"},
		{name: "callable method of an interface", replace: []string{"; Size() int }", "}"}, want: "m.Overlay.Size: removed"},
		{name: "method added to an interface that can be implemented", replace: []string{"Hear()", "Hear(); Miss(*wire.Env)"}, want: "m.Listener.Miss: added"},
		{name: "implementation lost", replace: []string{"(*Chord) Join", "(*Chord) Enter"}, want: "m.Chord: no longer implements m.Overlay"},
		{name: "internal parameter that takes a constant", replace: []string{"SetLevel", "Level"}, want: "m.SetLevel: removed"},
		{name: "internal parameter that can be implemented", replace: []string{"Tick()", "Tick(); Stop()"}, want: "internal/wire.Clock.Stop: added"},
		{name: "internal parameter that can be left out", replace: []string{"Open", "Begin"}, want: "m.Open: removed"},
		{name: "internal parameter with an exported alias", replace: []string{"Apply", "Use"}, want: "m.Apply: removed"},
		{name: "argument of a dependency's generic type", replace: []string{"Seq[string]", "Seq[int]"}, want: "m.All: changed"},
		{name: "method of a generic type", replace: []string{"Get() (v T)", "Get() (v []T)"}, want: "Get: changed"},
	})
}

func TestChangeThatNoOutsideProgramCanSeeIsFree(t *testing.T) {
	judge(t, []edit{
		{name: "nothing changed"},
		{name: "function that needs an internal type", replace: []string{"Start(*wire.Env, int)", "Run(*wire.Env)"}},
		{name: "method that needs an internal type", replace: []string{"Join", "Enter", "Dial", "Call"}},
		{name: "field that needs an internal type", replace: []string{"Build func(*wire.Env)", "Make func(wire.Env)"}},
		{name: "internal type that is never handed out", replace: []string{"Now", "Time"}},
		{name: "internal result renamed", replace: []string{"Peer", "Contact"}},
		{name: "internal package made public", replace: []string{"internal/wire", "env/wire"}},
		{name: "command", replace: []string{"Flag", "Option"}},
		{name: "method added to an interface that cannot be implemented", replace: []string{
			"; Size() int }", "; Size() int; Leave() }\nfunc (*Chord) Leave() {}"}},
		{name: "type renamed, with an alias", replace: []string{"type Point struct", "type Point = Position\ntype Position struct"}},
		{name: "package moved, with an alias",
			replace: []string{"m/ring", "m/space/ring", "ring/ring.go", "space/ring/ring.go"},
			add:     map[string]string{"ring/old.go": "package ring\nimport \"example.org/m/space/ring\"\ntype ID = ring.ID\n"}},
	})
}

func TestTreeThatDoesNotCompileIsAnError(t *testing.T) {
	t.Parallel()
	if _, err := (edit{replace: []string{"= 160", "= missing"}}).load(t); err == nil || !strings.Contains(err.Error(), "missing") {
		t.Errorf("got %v, want the compiler's error", err)
	}
}
