package display

import (
	"strings"
	"testing"
)

func TestSize(t *testing.T) {
	for text, want := range map[string]string{"1GiB": "1GiB", "512mb": "512MiB", "1.5 G": "1.5GiB", "2048": "2KiB", "7B": "7B"} {
		var size Size
		if err := size.Set(text); err != nil || size.String() != want {
			t.Errorf("%s: got %s, %v", text, size, err)
		}
	}
	for _, text := range []string{"", "GiB", "-1GiB", "1PiB", "NaN", "Inf", "1e30", "1GG", "lots"} {
		if new(Size).Set(text) == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestTable(t *testing.T) {
	table := NewTable("name", "unused", ">rows")
	table.Add("naïve", "", Count(1234567.6))
	table.Add("a\x1bb", "", Count(3))
	var out strings.Builder
	table.Print(&out, " ")
	want := " name           rows\n naïve     1,234,568\n \"a\\x1bb\"          3\n"
	if out.String() != want {
		t.Errorf("got\n%swant\n%s", &out, want)
	}
}
