package printable

import "testing"

func TestHostileTextStaysOneHarmlessLine(t *testing.T) {
	const hostile = "é\r\n\x1b[2J\u202e'"
	for got, want := range map[string]string{
		ASCII(hostile, 99): `\u00e9\r\n\x1b[2J\u202e'`,
		ASCII(hostile, 11): `\u00e9\r...`,
		Line(hostile):      `é\r\n\x1b[2J\u202e'`,
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
