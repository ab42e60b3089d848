package bag

import (
	"testing"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

func TestAPreparedBagAnswersItsFirstLookupWithoutScanning(t *testing.T) {
	const n = 5000
	byKey := func(key int64) *packed.Template {
		template, err := packed.Compile(packed.AppendInt(nil, key))
		if err != nil {
			t.Fatal(err)
		}
		return template
	}
	finds := func(b *Bag, key int64, budget int) bool {
		s := b.Search(byKey(key), 1)
		defer s.Close()
		return s.Run(&budget) && s.Count() == 1
	}
	searched := New()
	for i := range int64(n) {
		searched.Add(Item{ID: uint64(i + 1), Tuple: packed.AppendInt(nil, i)})
	}
	cold, prepared := searched.Clone(), searched.Clone()
	finds(searched, n-1, 100*n)

	for _, example := range searched.Examples() {
		template, _ := packed.Compile(example)
		for budget := 100; !prepared.Prepare(template, &budget); budget = 100 {
		}
	}
	if finds(cold, n-2, 200) || !finds(prepared, n-2, 200) {
		t.Error("only the prepared bag should find a key within the budget")
	}
}
