package e2e

import (
	"testing"

	"github.com/imscore/imscore/test/internal/lab"
)

func TestHandsetCallsASoftphoneAndNothingIsLeft(t *testing.T) {
	t.Parallel()
	lab.Virtually(t, "", func(t *testing.T, v *lab.Virtual) {
		softphone := v.AddUser("bob")
		softphone.AutoAnswer = true
		v.Registered(softphone)
		call, err := v.Registered(v.AddSIM("001010000000001", "+15550100001")).Call(lab.Context(t), "bob")
		lab.Must(t, err)
		lab.Must(t, call.Hangup(lab.Context(t)))
	})
}
