package authoring

import (
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestALifetimeOfOverACenturyIsRefused(t *testing.T) {
	Must(ParseExpiry("36500d", time.Now()))
	_, err := ParseExpiry("36501d", time.Now())
	ErrorContains(t, err, "such as 90d")
}
