package display

import (
	"strings"
	"testing"
)

func TestSize(t *testing.T) {
	for text, want := range map[string]string{"1GiB": "1GiB", "512mb": "512MiB", "1.5 G": "1.5GiB", "2048": "2KiB", "7B": "7B", "1Gi": "1GiB", "512Mi": "512MiB"} {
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

func TestQuantity(t *testing.T) {
	for text, want := range map[string]Quantity{
		"0": 0, "4M": 4e6, "4.1m": 4_100_000, "500k": 5e5, "4,000,000": 4e6, "4_000_000": 4e6, "4e6": 4e6, "64Ki": 65536, " 2 G": 2e9, "0x100": 256,
	} {
		var got Quantity
		if err := got.Set(text); err != nil || got != want {
			t.Errorf("%s: got %d, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "M", "1.5", "4,5", "4MB", "1e30", "NaN", "4.000.000"} {
		if new(Quantity).Set(text) == nil {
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
