package switchd

import (
	"cmp"
	"time"

	"volur/internal/input"
	"volur/switchd/control"
)

const (
	minFlapPeriod = 10 * time.Millisecond
	maxFaultDelay = time.Minute
)

// checkEffect checks that a fault's settings are in range, and fit each other and its kind of component.
func checkEffect(f control.Fault) error {
	return cmp.Or(checkCombination(f), checkLoss(f), checkTimes(f), checkKind(f))
}

func checkCombination(f control.Fault) error {
	silent := control.IsSilent(f)
	announced := control.IsAnnounced(f)
	isNarrowed := f.Burst != 0 || f.Match != "" || f.OneWay
	switch {
	case !silent && !announced && !control.StopsHost(f):
		return input.Errorf("the fault does nothing: give it a loss above 0, a black hole, bit errors, corruption, " +
			"a delay, a rate, reordering, duplication, down, flap, reboot, pause or kill")
	case f.Kind == control.OnPartition && (announced || control.StopsHost(f)):
		return input.Errorf("a partition cannot go down, reboot, pause or die: with no effect, it cuts all packets")
	case control.StopsHost(f) && (silent || announced || isNarrowed):
		return input.Errorf("pause and kill act on a host's programs: add what happens to its frames as another fault")
	case f.Pause && f.Kill:
		return input.Errorf("choose one of pause and kill")
	case announced && (silent || isNarrowed):
		return input.Errorf("down, flap and reboot are announced and hit all frames in both directions: " +
			"add a silent effect, such as loss or delay, a match or one-way as another fault")
	case f.Down && f.Flap != 0 || f.Reboot && (f.Down || f.Flap != 0):
		return input.Errorf("choose one of down, flap and reboot")
	}
	return nil
}

func checkLoss(f control.Fault) error {
	switch {
	case !isShare(f.Loss) || !isShare(f.Corrupt):
		return input.Errorf("loss and corruption must be from 0 to 100%%")
	case !isShare(f.BER):
		return input.Errorf("a bit error rate must be from 0 to 1, such as 1e-6")
	case f.Burst != 0 && (f.Burst < 1 || f.Loss == 0):
		return input.Errorf("a burst is a mean length of 1 or more, and needs a loss")
	case f.Burst > 1 && f.Loss < 1 && f.Loss > f.Burst/(f.Burst+1):
		// At least one frame passes between two bursts, which limits the loss that short bursts can give.
		minBurst := f.Loss / (1 - f.Loss)
		return input.Errorf("bursts of %g cannot add up to that much loss: make them at least %.3g", f.Burst, minBurst)
	}
	return nil
}

func checkTimes(f control.Fault) error {
	switch {
	case min(f.After, f.For, f.Delay, f.Jitter) < 0 || f.Flap != 0 && f.Flap < minFlapPeriod:
		return input.Errorf("times cannot be negative, and a flap's period is at least %v", minFlapPeriod)
	case f.Delay > maxFaultDelay:
		return input.Errorf("delay %v is above the limit of %v: shorten it", f.Delay, maxFaultDelay)
	case f.Jitter > f.Delay:
		return input.Errorf("jitter %v varies the delay either way: give it a delay of at least %[1]v", f.Jitter)
	case f.Rate < 0:
		return input.Errorf("a rate must be above 0, such as 10Mbit")
	case !isShare(f.Reorder) || !isShare(f.Duplicate):
		return input.Errorf("reordering and duplication must be from 0 to 100%%")
	case f.Reorder == 1:
		return input.Errorf("if all frames are reordered alike, none overtakes another: give less than 100%%")
	}
	return nil
}

func checkKind(f control.Fault) error {
	switch {
	case f.Reboot && f.Kind != control.OnSwitch:
		return input.Errorf("only a switch can reboot: take a link down, or kill a host, instead")
	case control.StopsHost(f) && f.Kind != control.OnHost:
		return input.Errorf(`only a host can be paused or killed: put the fault on "host H"`)
	case f.OneWay && (f.Kind == control.OnSwitch || f.Kind == control.OnRoute):
		return input.Errorf("only a fault on a link, a host or a partition can be one-way")
	case f.Kind == control.OnRoute && control.IsAnnounced(f):
		return input.Errorf("a route can only fail silently: give it loss, a black hole, bit errors or corruption")
	case f.Kind == control.OnRoute && (control.ChangesArrivals(f) || f.Rate != 0):
		return input.Errorf("a route can only lose or corrupt packets: " +
			"put a delay, a rate, reordering or duplication on the switch, with a match such as dst=h7")
	}
	return nil
}

func isShare(value float64) bool { return value >= 0 && value <= 1 }
