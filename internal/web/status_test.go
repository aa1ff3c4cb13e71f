package web

import (
	"net/http"
	"testing"
	"time"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func TestRetryAfter(t *testing.T) {
	for _, c := range []struct {
		value, date string
		want        time.Duration
	}{
		{"120", "", 2 * time.Minute},
		{"86400", "", time.Hour},
		{"99999999999999999999", "", time.Hour},
		{"Tue, 01 Jan 2030 12:00:30 GMT", "", 30 * time.Second},
		{"Tue, 01 Jan 2030 09:00:30 GMT", "Tue, 01 Jan 2030 09:00:00 GMT", 30 * time.Second},
		{"Tue, 01 Jan 2030 09:00:30 GMT", "", 0},
		{"-5", "", 0},
		{"soon", "", 0},
		{"", "", 0},
	} {
		if got := parseRetryAfter(http.Header{"Retry-After": {c.value}, "Date": {c.date}}, noon); got != c.want {
			t.Errorf("%q: got %v, want %v", c.value, got, c.want)
		}
	}
}

func FuzzRetryAfter(f *testing.F) {
	f.Add("120", "")
	f.Add("Tue, 01 Jan 9999 09:00:30 GMT", "Tue, 01 Jan 0001 09:00:00 GMT")
	f.Fuzz(func(t *testing.T, value, date string) {
		if got := parseRetryAfter(http.Header{"Retry-After": {value}, "Date": {date}}, noon); got < 0 || got > time.Hour {
			t.Errorf("%q at %q gives %v", value, date, got)
		}
	})
}
