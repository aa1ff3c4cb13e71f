package udf_test

import (
	"math/rand/v2"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
)

// Draft 00 has a key split three of five ways, and draft 01 another.
const (
	sharedKey = "EBW4-KTH5-JKUE-SCWT-ONQY-BJJB-6JSQ"
	share1    = "SAYN-WVF4-JYLV-F2W2-XK4F-3GCT-MFUN-G "
	share2    = "SAYW-JJTS-246W-EMMJ-SE32-DVYJ-MZG3-S "
	share3    = "SAZA-TOTQ-TC6N-MHIX-K3YS-4PGH-GCQU-U "
	share4    = "SAZ4-VEFV-SKK2-5LME-BPSQ-FSMM-YBR3-S "
	share5    = "SA2K-OKKB-YTD6-XYWP-WAJR-67K2-CWKK-A "
	stranger2 = "SAYQ-JBLK-XON2-6MEM-KFKQ-6SRY-DJVX-4 "
)

func recoverFrom(text string) (udf.UDF, error) {
	var shares []udf.UDF
	for word := range strings.FieldsSeq(text) {
		share, err := udf.Parse(word)
		if err != nil {
			return udf.UDF{}, err
		}
		shares = append(shares, share)
	}
	return udf.Recover(shares...)
}

func TestSharesPrintedInTheDrafts(t *testing.T) {
	for _, text := range []string{share1 + share2 + share3, share5 + share1 + share4, share1 + share2 + share3 + share4 + share5} {
		Equal(t, text, Must(recoverFrom(text)).String(), sharedKey)
	}
}

func TestBadSharesGetAnErrorThatNamesTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "too few shares",
		share1 + share2:                      "too few shares: 2 given and 3 needed",
		share1 + share2 + share1:             "repeated share: shares 1 and 3",
		share1 + share2 + stranger2:          "shares 2 and 3 have the same number",
		share1 + stranger2 + share3 + share4: "mixed from different splits",
		share1 + stranger2 + share3 + share4 + share5:                            "share 2 disagrees",
		share1 + share2 + share3 + strings.Replace(share4, "V", "W", 1) + share5: "share 4 disagrees with the rest: it is mistyped",
		share1 + "SAQR-ENPK-JAVD-G4JI-G67W-L46Y-FQKA-W":                          "threshold of 3 and share 2 of 2",
		share1 + share2 + strings.Replace(share3, "Q", "", 1):                    "lost character: share 1 has 29 characters and share 3 has 28",
		share1 + share2 + strings.Replace(share3, "O", "0", 1):                   "mistyped O",
		share1 + sharedKey:                     `share 2: the UDF is of kind "key"`,
		"SAAN-WVF4-JYLV-F2W2-XK4F-3GCT-MFUN-G": "threshold is 0",
		"SAYN":                                 "no share has 4 characters",
		"SAYN" + strings.Repeat("A", 200):      "no share has 204 characters",
		"SAQAA SAQQC":                          "disagree", // (1, 0) and (2, 1) give 256, which is no octet
	} {
		_, err := recoverFrom(text)
		if ErrorContains(t, err, want); err != nil {
			Lacks(t, err.Error(), "WVF4", "JJTS")
		}
	}
}

func TestAnyThresholdOfSharesRecoversAndFewerDoNot(t *testing.T) {
	random := rand.New(rand.NewPCG(4, 2))
	for i := range 200 {
		size := 1 + i%2 // with small sizes, a polynomial often has to be drawn again
		if i < 64 {
			size = i + 1
		}
		count := 1 + random.IntN(udf.MaxShares)
		threshold := 1 + random.IntN(count)
		key := Must(udf.FromValue(udf.KindKey, randomBytes(random, size)))
		shares := Must(udf.Split(key, threshold, count))
		random.Shuffle(count, func(i, j int) { shares[i], shares[j] = shares[j], shares[i] })
		Equal(t, "key", Must(udf.Recover(shares[:threshold+random.IntN(count-threshold+1)]...)), key)
		ErrorContains(t, failure(udf.Recover(shares[:threshold-1]...)), "too few")
	}
}

func TestSharesAreRandomAndHideTheKey(t *testing.T) {
	key := parse(sharedKey)
	first, second := Must(udf.Split(key, 2, 2)), Must(udf.Split(key, 2, 2))
	Equal(t, "two splits are the same", first[0] == second[0], false)
	Lacks(t, string(first[0].Value()), string(key.Value()))
}

func TestSplitRefuses(t *testing.T) {
	key := parse(sharedKey)
	ErrorContains(t, failure(udf.Split(key, 0, 3)), "threshold")
	ErrorContains(t, failure(udf.Split(key, 4, 3)), "threshold")
	ErrorContains(t, failure(udf.Split(key, 2, 16)), "from 1 to 15")
	ErrorContains(t, failure(udf.Split(udf.UDF{}, 2, 3)), "only a key")
	ErrorContains(t, failure(udf.Split(Must(udf.FromValue(udf.KindKey, make([]byte, 65))), 2, 3)), "this has 65")
	ErrorContains(t, failure(udf.Split(parse("EC5P-GNKW-2C7N-WEJJ-65V2-FGU2-QBI3-HC"), 2, 3)), "spare bits")
}

func FuzzRecover(f *testing.F) {
	f.Add(share1 + share2 + share3 + share4)
	f.Add("SAQAA SAQQC")
	f.Fuzz(func(t *testing.T, text string) {
		if key, err := recoverFrom(text); err == nil {
			Equal(t, "size", len(key.Value()), len(parse(strings.Fields(text)[0]).Value())-1)
		}
	})
}
