package verdict

import (
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestAVerdictIsOneLineWithCodesOfOneClass(t *testing.T) {
	Equal(t, "a deferral", Defer(DNS, "It said %s", "a\r\n250 b").String(), `451 4.4.3 It said a\r\n250 b`)
	Equal(t, "a refusal", Refuse(NullMX, "No").String(), "550 5.1.10 No")
}

func TestNoVerdictIsNeitherAnErrorNorADelivery(t *testing.T) {
	var none *Verdict
	NoError(t, none.SMTPError())
	Equal(t, "delivered or permanent", none.Delivered() || none.Permanent(), false)
}
