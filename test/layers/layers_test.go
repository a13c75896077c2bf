// Package layers holds the source to the two tables of layers in the page on the architecture.
package layers

import (
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const (
	page   = "docs/internals/architecture.md"
	module = "github.com/pgsketch/pgsketch"
)

var (
	repository = os.DirFS("../..")
	tableRow   = regexp.MustCompile(`(?m)^\| (\d+) \| ([^|]+) \|`)
	codeSpan   = regexp.MustCompile("`([^`]+)`")
	include    = regexp.MustCompile(`(?m)^#include "([^"]+)"`)
)

// layers gives the number of each folder that a table names.
type layers map[string]int

func read(t *testing.T, name string) string {
	t.Helper()
	text, err := fs.ReadFile(repository, name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func layersUnder(t *testing.T, heading, root string) layers {
	t.Helper()
	_, section, _ := strings.Cut(read(t, page), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	found := layers{}
	for _, row := range tableRow.FindAllStringSubmatch(section, -1) {
		for _, span := range codeSpan.FindAllStringSubmatch(row[2], -1) {
			name := path.Join(root, span[1])
			if _, err := fs.Stat(repository, name); err != nil {
				t.Errorf("%s names %s: %v", page, name, err)
			}
			found[name], _ = strconv.Atoi(row[1])
		}
	}
	return found
}

// of returns the layer of a file or folder, which is that of the nearest one named.
func (l layers) of(t *testing.T, name string) int {
	t.Helper()
	for at := name; at != "."; at = path.Dir(at) {
		if layer, ok := l[at]; ok {
			return layer
		}
	}
	t.Fatalf("%s is in no layer; add its folder to %s", name, page)
	return 0
}

func sources(t *testing.T, root string, suffixes ...string) (names []string) {
	t.Helper()
	err := fs.WalkDir(repository, root, func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case !entry.IsDir():
			if slices.Contains(suffixes, path.Ext(name)) && !strings.HasSuffix(name, "_test.go") {
				names = append(names, name)
			}
		case name != root && (entry.Name() == "testdata" || strings.ContainsAny(entry.Name()[:1], "._")):
			return fs.SkipDir
		}
		return nil
	})
	if err != nil || len(names) == 0 {
		t.Fatalf("no source under %s: %v", root, err)
	}
	return names
}

func TestGoImportsPointDown(t *testing.T) {
	layers := layersUnder(t, "The sidecar's layers", ".")
	for _, name := range sources(t, ".", ".go") {
		file, err := parser.ParseFile(token.NewFileSet(), name, read(t, name), parser.ImportsOnly)
		if err != nil {
			t.Fatal(err)
		}
		own := layers.of(t, name)
		for _, spec := range file.Imports {
			imported, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module+"/")
			if ours && layers.of(t, imported) > own {
				t.Errorf("%s, in layer %d, imports %s from layer %d", name, own, imported, layers.of(t, imported))
			}
		}
	}
}

func TestInternalHasFewFolders(t *testing.T) {
	if entries, err := fs.ReadDir(repository, "internal"); err != nil || len(entries) > 10 {
		t.Errorf("%v, %v; put a new package in one of the groups", entries, err)
	}
}

func TestCIncludesPointDownAndFormNoCircle(t *testing.T) {
	layers := layersUnder(t, "The extension's layers", "extension")
	unit := func(name string) string { return strings.TrimSuffix(name, path.Ext(name)) }
	uses := map[string][]string{}
	for _, name := range sources(t, "extension", ".c", ".h") {
		own := layers.of(t, name)
		for _, match := range include.FindAllStringSubmatch(read(t, name), -1) {
			header := path.Join("extension", match[1])
			if _, err := fs.Stat(repository, header); err != nil || unit(header) == unit(name) {
				continue // the server's, or its own
			}
			if layers.of(t, header) > own {
				t.Errorf("%s, in layer %d, includes %s from layer %d", name, own, header, layers.of(t, header))
			}
			uses[unit(name)] = append(uses[unit(name)], unit(header))
		}
	}
	if found := circle(uses); found != nil {
		t.Errorf("the includes form a circle: %s", strings.Join(found, " -> "))
	}
}

func circle(uses map[string][]string) []string {
	cleared := map[string]bool{}
	var visit func(trail, next []string) []string
	visit = func(trail, next []string) []string {
		for _, name := range next {
			if at := slices.Index(trail, name); at >= 0 {
				return append(trail[at:], name)
			} else if cleared[name] {
				continue
			}
			if found := visit(append(trail, name), uses[name]); found != nil {
				return found
			}
			cleared[name] = true
		}
		return nil
	}
	return visit(nil, slices.Sorted(maps.Keys(uses)))
}

func TestACircleIsFound(t *testing.T) {
	uses := map[string][]string{"a": {"b", "c"}, "b": {"d"}, "c": {"d"}}
	if found := circle(uses); found != nil {
		t.Error(found)
	}
	uses["d"] = []string{"c"}
	if found := circle(uses); !slices.Equal(found, []string{"d", "c", "d"}) {
		t.Error(found)
	}
}
