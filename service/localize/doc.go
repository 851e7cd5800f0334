// Package localize is the localiser. It names the links, switches and route entries that lose packets, from the packets
// that hosts sent and lost on each path. The problem is known as loss tomography. The package needs no topology,
// because each path names every switch that it crosses.
//
// # The model
//
// A loss rate r is held as its additive loss, -ln(1-r), so that the loss of a path is the sum over its components. For
// a small rate the two are about equal. Time is divided into slots of half a second.
//
// Each count is a binomial sample of its path's loss. The cost of a count is how badly it fits the loss that is
// predicted for it, as a difference of log-likelihoods (likelihood.go). All log-likelihoods are natural logarithms, so
// their unit is the nat.
//
// A hypothesis says that one component has a certain loss over an interval of slots (hypothesis.go). Its gain is how
// much it lowers the total cost. Its score is the gain less a penalty, which stands for the prior odds against a fault.
//
// # The default method
//
// The method looks for the set of hypotheses with the highest total score. Evidence.Analyse runs steps 2 to 7.
//
//  1. Number the components, and turn each count into an observation: the numbers of the components that its packets
//     crossed (evidence.go, registry.go).
//  2. Compute each observation's cost in a network without faults. The candidates are the components whose paths have
//     enough cost to explain (residuals.go, index.go).
//  3. Fit each candidate alone: find the loss and the interval that gain the most (fit.go, terms.go).
//  4. Assume the hypothesis with the best score, update the costs, and repeat while any score is positive (greedy.go).
//  5. Try a whole switch in place of the hypotheses on its links and route entries (merge.go).
//  6. Fit each hypothesis again beside the others, and drop or replace it where that scores better (refit.go). Steps 4
//     to 6 repeat until nothing changes.
//  7. For each fault that has not ended, list the components that explain the counts nearly as well (alternatives.go).
//  8. Report those faults (verdict.go), each with an estimate of its loss rate (estimate.go). A fault is a suspect only
//     if it can be told from congestion (confirm.go).
//
// Analysis.ChooseProbes then picks the probes that will tell the next analysis the most (probes.go, probe_paths.go).
// Some test particular components (probe_targets.go), and the rest cover components that few packets reach
// (probe_coverage.go).
//
// # Other files
//
// paper.go and votes.go hold the two published methods that the default is compared with. csv.go reads and writes
// recorded counts.
//
// This package is not part of Volur's public API, and may change in any release.
package localize
