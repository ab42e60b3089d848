package bag

import "testing"

func TestPreparedBagAnswersItsFirstQueriesAsCheaply(t *testing.T) {
	t.Parallel()
	for _, c := range workloads {
		searched := c.bag(2000)
		prepared := searched.Clone()
		want := c.steadyCost(t, searched, 2000)
		for _, example := range searched.Examples() {
			for done := false; !done; {
				budget := 1000
				done = prepared.Prepare(roomy(example), &budget)
			}
		}
		got := c.cost(t, prepared, 2000, 0)
		if got > 2*want {
			t.Errorf("%s: the first query cost %d units, where a later one costs %d", c.name, got, want)
		}
	}
}

func TestPrepareStaysWithinItsRoom(t *testing.T) {
	b, budget := fill(5000, job), 1<<30
	done := b.Prepare(Query{Template: template("job", rest), Limit: 1, Group: at("1")}, &budget)
	if !done || b.IndexBytes() != 0 {
		t.Errorf("done is %v, with indexes of %d bytes", done, b.IndexBytes())
	}
}
