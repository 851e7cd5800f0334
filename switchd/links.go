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

// links keeps the links' models as the operator has set them.
type links struct {
	plane  *dataplane.Plane
	routes *routes

	mutex   sync.Mutex
	changed map[graph.Direction]graph.Shape
}

func (ls *links) shape(d graph.Direction) graph.Shape {
	if shape, changed := ls.changed[d]; changed {
		return shape
	}
	return ls.routes.topology.Links[d.Link].Shapes[d.Side]
}

// describe returns each link with a direction among these.
func (ls *links) describe(directions []graph.Direction) []control.Link {
	ls.mutex.Lock()
	defer ls.mutex.Unlock()
	_, down := ls.routes.current()
	list := make([]control.Link, len(directions))
	for i, d := range directions {
		shapes := [2]graph.Shape{ls.shape(graph.Direction{Link: d.Link}), ls.shape(graph.Direction{Link: d.Link, Side: 1})}
		list[i] = control.DescribeLink(ls.routes.topology, d.Link, shapes, !down[d.Link])
	}
	return list
}

func (ls *links) all() []control.Link {
	directions := make([]graph.Direction, len(ls.routes.topology.Links))
	for i := range directions {
		directions[i].Link = i
	}
	return ls.describe(directions)
}

func (ls *links) set(change control.LinkChange) ([]control.Link, error) {
	directions, err := ls.routes.topology.Between(change.A, change.B)
	if err != nil {
		return nil, err
	}
	if change == (control.LinkChange{A: change.A, B: change.B, OneWay: change.OneWay}) {
		return nil, input.Errorf("nothing to set: give a rate, delay, jitter, buffer, ECN threshold or RED")
	}
	if err := ls.reshape(bothWaysUnless(change.OneWay, directions), change); err != nil {
		return nil, err
	}
	return ls.describe(directions), nil
}

func (ls *links) reshape(directions []graph.Direction, change control.LinkChange) error {
	ls.mutex.Lock()
	defer ls.mutex.Unlock()
	shapes := make([]graph.Shape, len(directions))
	for i, d := range directions {
		s := ls.shape(d)
		err := errors.Join(
			parseIfGiven(&s.Rate, change.Rate, units.ParseRate), parseIfGiven(&s.Buffer, change.Buffer, units.ParseSize),
			parseIfGiven(&s.Delay, change.Delay, units.ParseDuration), parseIfGiven(&s.Jitter, change.Jitter, units.ParseDuration),
			parseIfGiven(&s.ECN, change.ECN, format.ParseECN), parseIfGiven(&s.RED, change.RED, format.ParseRED),
		)
		if err != nil {
			return err
		}
		if err := s.Check(ls.routes.topology.Links[d.Link].MTU); err != nil {
			return err
		}
		shapes[i] = s
	}
	for i, d := range directions {
		ls.changed[d] = shapes[i]
		ls.plane.SetShape(d, shapes[i])
	}
	return nil
}

// changes returns the shapes that have been set, by the index of their direction.
func (ls *links) changes() map[int]graph.Shape {
	ls.mutex.Lock()
	defer ls.mutex.Unlock()
	shapes := map[int]graph.Shape{}
	for d, shape := range ls.changed {
		shapes[d.Index()] = shape
	}
	return shapes
}

func (ls *links) restore(shapes map[int]graph.Shape) error {
	for index, shape := range shapes {
		d := graph.DirectionAt(index)
		if all := ls.routes.topology.Links; index < 0 || d.Link >= len(all) || shape.Rate < 0 || shape.Jitter < 0 || shape.Check(all[d.Link].MTU) != nil {
			return errors.New("a shape fits no link")
		}
		ls.changed[d] = shape
		ls.plane.SetShape(d, shape)
	}
	return nil
}

func parseIfGiven[T any](target *T, text string, parse func(string) (T, error)) (err error) {
	if text != "" {
		*target, err = parse(text)
	}
	return err
}
