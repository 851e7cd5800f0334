package switchd

import (
	"errors"
	"sync"

	"volur/dataplane"
	"volur/internal/input"
	"volur/internal/input/units"
	"volur/switchd/control"
	"volur/topo/format"
	"volur/topo/graph"
)

// links keeps the shape of each link direction (its rate, delay, queue and loss) as the operator has set it.
type links struct {
	plane  *dataplane.Plane
	routes *routes
	// backPressure is nil until slowHosts is called.
	backPressure *backPressure

	mutex sync.Mutex
	// changed has the shapes that the operator has set. All others are as in the topology.
	changed map[graph.Direction]graph.Shape
	limits  rateLimits
}

// shape returns the current shape of a link direction. The caller holds the mutex.
func (ls *links) shape(d graph.Direction) graph.Shape {
	if shape, isChanged := ls.changed[d]; isChanged {
		return shape
	}
	return ls.routes.topology.Links[d.Link].Shapes[d.Side]
}

// describe returns the link that each of the given directions belongs to.
func (ls *links) describe(directions []graph.Direction) []control.Link {
	ls.mutex.Lock()
	defer ls.mutex.Unlock()

	_, down := ls.routes.current()
	list := make([]control.Link, len(directions))
	for i, d := range directions {
		shapes := [2]graph.Shape{
			ls.shape(graph.Direction{Link: d.Link, Side: 0}),
			ls.shape(graph.Direction{Link: d.Link, Side: 1}),
		}
		list[i] = control.DescribeLink(ls.routes.topology, d.Link, shapes, !down[d.Link])
	}
	return list
}

func (ls *links) describeAll() []control.Link {
	directions := make([]graph.Direction, len(ls.routes.topology.Links))
	for i := range directions {
		directions[i].Link = i
	}
	return ls.describe(directions)
}

// set applies a change to the links between two nodes, and returns those links as they have become.
func (ls *links) set(change control.LinkChange) ([]control.Link, error) {
	directions, err := ls.routes.topology.Between(change.A, change.B)
	if err != nil {
		return nil, err
	}
	if err := ls.reshape(directions, change); err != nil {
		return nil, err
	}
	return ls.describe(directions), nil
}

// LinkChangeChecker returns a function that gives the error, if any, that a switchd would give for each of a series of
// changes.
func LinkChangeChecker(t *graph.Topology) func(control.LinkChange) error {
	ls := &links{routes: &routes{topology: t}, changed: map[graph.Direction]graph.Shape{}}
	return func(change control.LinkChange) error {
		directions, err := t.Between(change.A, change.B)
		if err == nil {
			_, err = ls.store(directions, change)
		}
		return err
	}
}

// reshape puts a change of the links with the given directions into force.
func (ls *links) reshape(directions []graph.Direction, change control.LinkChange) error {
	ls.mutex.Lock()
	defer ls.mutex.Unlock()

	affected, err := ls.store(directions, change)
	if err != nil {
		return err
	}
	for _, d := range affected {
		if err := ls.apply(d); err != nil {
			return err
		}
	}
	return nil
}

// store changes the shapes of all the directions that a change affects, and returns those. It changes none if the
// change is wrong for any of them. The caller holds the mutex.
func (ls *links) store(directions []graph.Direction, change control.LinkChange) ([]graph.Direction, error) {
	noChange := control.LinkChange{A: change.A, B: change.B, OneWay: change.OneWay}
	if change == noChange {
		return nil, input.Errorf("nothing to set: give a rate, delay, jitter, buffer, ECN threshold, RED or loss")
	}
	if !change.OneWay {
		directions = withReverse(directions)
	}

	shapes := make([]graph.Shape, len(directions))
	for i, d := range directions {
		shape := ls.shape(d)
		losses := units.Range[float64]{Low: shape.Loss, High: shape.Loss}
		err := errors.Join(
			parseIfGiven(&shape.Rate, change.Rate, units.ParseRate),
			parseIfGiven(&shape.Buffer, change.Buffer, units.ParseSize),
			parseIfGiven(&shape.Delay, change.Delay, units.ParseDuration),
			parseIfGiven(&shape.Jitter, change.Jitter, units.ParseDuration),
			parseIfGiven(&shape.ECN, change.ECN, format.ParseECN),
			parseIfGiven(&shape.RED, change.RED, format.ParseRED),
			parseIfGiven(&losses, change.Loss, units.ParseProbabilityRange),
		)
		if err != nil {
			return nil, err
		}
		shape.Loss = d.DrawLoss(losses)
		if err := shape.Check(ls.routes.topology.Links[d.Link].MTU); err != nil {
			return nil, err
		}
		shapes[i] = shape
	}

	for i, d := range directions {
		ls.changed[d] = shapes[i]
	}
	return directions, nil
}

// apply puts the current shape of a link direction into force. The caller holds the mutex.
func (ls *links) apply(d graph.Direction) (err error) {
	shape := ls.limits.apply(d, ls.shape(d))
	if ls.backPressure != nil {
		shape, err = ls.backPressure.apply(d, shape)
	}
	ls.plane.SetShape(d, shape)
	return err
}

// slowHosts turns back-pressure on for the links that hosts send on.
func (ls *links) slowHosts(b *backPressure) error {
	ls.mutex.Lock()
	defer ls.mutex.Unlock()

	ls.backPressure = b
	t := ls.routes.topology
	for host := range t.Hosts {
		if err := ls.apply(t.TowardsHost(host).Reversed()); err != nil {
			return err
		}
	}
	return nil
}

// parseIfGiven parses text into target, or leaves target alone if text is empty.
func parseIfGiven[T any](target *T, text string, parse func(string) (T, error)) (err error) {
	if text != "" {
		*target, err = parse(text)
	}
	return err
}

// save returns the shapes that the operator has set, by the index of their link direction.
func (ls *links) save() map[int]graph.Shape {
	ls.mutex.Lock()
	defer ls.mutex.Unlock()
	shapes := map[int]graph.Shape{}
	for d, shape := range ls.changed {
		shapes[d.Index()] = shape
	}
	return shapes
}

// restore sets the shapes that save returned before a restart. They come from a file, so it checks them.
func (ls *links) restore(shapes map[int]graph.Shape) error {
	all := ls.routes.topology.Links
	for index, shape := range shapes {
		d := graph.DirectionAt(index)
		linkExists := index >= 0 && d.Link < len(all)
		if !linkExists || shape.Rate < 0 || shape.Jitter < 0 || shape.Check(all[d.Link].MTU) != nil {
			return errors.New("a shape fits no link")
		}
		ls.changed[d] = shape
		if err := ls.apply(d); err != nil {
			return err
		}
	}
	return nil
}
