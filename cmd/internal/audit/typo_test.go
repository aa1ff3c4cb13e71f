package audit

import (
	"math/rand/v2"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestAnyTwoSlipsAreNearAndAStrangerIsNot(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	letters := func(n int) (text string) {
		for range n {
			text += string(rune('A' + random.IntN(26)))
		}
		return text
	}
	slip := func(text string, at int) string {
		return text[:at] + []string{letters(1) + text[at+1:], text[at+1:], letters(1) + text[at:], text[at+1:at+2] + text[at:at+1] + text[at+2:]}[random.IntN(4)]
	}
	for range 2000 {
		full := letters(100)
		once := slip(full[:28+random.IntN(21)], 14+random.IntN(12))
		Equal(t, once, beginsWithin(once, full, 1), true)
		Equal(t, "twice", beginsWithin(slip(once, random.IntN(12)), full, 2), true)
		Equal(t, "stranger", beginsWithin(letters(leastTyped), full, maxSlips), false)
	}
}
