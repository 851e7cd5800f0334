package testbed

import (
	"testing"

	"volur/internal/testkit/conversion"
)

// When an internal struct gains a field, add the field to the public type and its conversion. To keep the field
// internal, pass its name to Check.
func TestConversionsCarryEveryField(t *testing.T) {
	conversion.Check(t, internalOptions)
	conversion.Check(t, publicHost)
	conversion.Check(t, internalFault)
	conversion.Check(t, internalLinkChange)
	conversion.Check(t, publicStats)
	conversion.Check(t, internalMove)
	conversion.Check(t, publicFlow)
	conversion.Check(t, internalLocalizeOptions)
	conversion.Check(t, publicSuspect)
	conversion.Check(t, internalSuspect)
	conversion.Check(t, publicEstimate)
	conversion.Check(t, internalEstimate)
}
