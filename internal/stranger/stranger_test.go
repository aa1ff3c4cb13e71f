package stranger

import (
	"context"
	"testing"
)

func TestTheMarkIsInheritedAndOutlivesCancellation(t *testing.T) {
	if Marked(t.Context()) {
		t.Error("a context that nobody marked is marked")
	}
	if !Marked(context.WithoutCancel(Mark(t.Context()))) {
		t.Error("a context derived from a marked one is not marked")
	}
}
