package text

import "testing"

func TestDecode(t *testing.T) {
	for _, saved := range []string{
		"aé",
		"\xef\xbb\xbfaé",
		"\xff\xfea\x00\xe9\x00",
		"\xfe\xff\x00a\x00\xe9",
		"a\x00\xe9\x00",
		"\xff\xfe\x00\x00a\x00\x00\x00\xe9\x00\x00\x00",
	} {
		if got := string(Decode([]byte(saved))); got != "aé" {
			t.Errorf("%q: got %q", saved, got)
		}
	}
}

func TestPrintable(t *testing.T) {
	if got, want := Printable("é \"a\"\n\x1b\x9b\u202e"), `é "a"\n\x1b\x9b\u202e`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func FuzzFoldsToAgreesWithFold(f *testing.F) {
	f.Add("Subject_ID", "subjectId")
	f.Add("subject", "subjectId")
	f.Add("subject_id", "subject")
	f.Add("\u212a\u0130_\xff", "ki\xfe")
	f.Add("__", "")
	f.Fuzz(func(t *testing.T, key, other string) {
		folded := Fold(other)
		if got, want := FoldsTo(key, folded), Fold(key) == folded; got != want {
			t.Errorf("FoldsTo(%q, %q) is %t", key, folded, got)
		}
	})
}

func TestMatches(t *testing.T) {
	for _, c := range []struct {
		pattern, s string
		want       bool
	}{
		{"a.b", "a.b", true},
		{"a.b", "a.bc", false},
		{"*", "", true},
		{"a.*", "b.a.c", false},
		{"a*b*c", "a-c-b-c", true},
		{"a*b*c", "a-c", false},
		{"ab*b", "ab", false},
	} {
		if got := Matches(c.pattern, c.s); got != c.want {
			t.Errorf("Matches(%q, %q) is %t", c.pattern, c.s, got)
		}
	}
}
