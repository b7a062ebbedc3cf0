package htmltext

import "testing"

func TestVisibleKeepsOnlyWhatShows(t *testing.T) {
	for text, want := range map[string]string{
		"a\U000e0001\U000e0041\U000e0080b":     "ab",
		"a\u202e\u2067\u200f\u061c\u206ab":     "ab",
		"a\u3164\u115f\ufff9\U0001d173\u00adb": "ab",
		"a\ufe01b\U000e0101\u200d\u200cc":      "abc",
		"a\x00\x1b\u0085\r\n\tb":               "a\n\tb",
		"😀\ufe01\ufe02\u200b\ufe03":            "😀\ufe01",
	} {
		if got := Visible(text); got != want {
			t.Errorf("%+q gave %+q, want %+q", text, got, want)
		}
	}
	const wales = "🏴\U000e0067\U000e0062\U000e0077\U000e006c\U000e0073\U000e007f"
	for _, text := range []string{"👩\u200d💻 ❤\ufe0f 1\ufe0f\u20e3", "می\u200cخواهم \u06dd١", "葛\U000e0100城", "Grüße", wales} {
		if got := Visible(text); got != text {
			t.Errorf("%+q gave %+q", text, got)
		}
	}
}
