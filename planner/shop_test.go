package planner_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/testing/storetest"
	"github.com/pgsketch/pgsketch/synopsis"
)

// shop has accounts (id, handle), purchases (id, account, status), lines (id, purchase, product) and products
// (id, stock). Purchases and lines refer to random rows, so their order is of no help.
type shop struct {
	*world
	*rand.Rand
	accounts, purchases, lines, products *storetest.Table
}

// newShop makes about 14 rows for each account.
func newShop(t testing.TB, accounts int, options synopsis.Options) shop {
	w := newWorld(t, options)
	s := shop{w, rand.New(rand.NewPCG(1, 2)),
		w.Create(storetest.Default, catalog.Int4, catalog.Text), w.Create(storetest.Default, catalog.Int4, catalog.Int4, catalog.Int4),
		w.Create(storetest.Default, catalog.Int4, catalog.Int4, catalog.Int4), w.Create(storetest.Default, catalog.Int4, catalog.Int4),
	}
	w.Store.SetDomains([]catalog.Domain{
		{s.accounts.Key(0), s.purchases.Key(1)}, {s.purchases.Key(0), s.lines.Key(1)}, {s.products.Key(0), s.lines.Key(2)},
	})
	fill := func(table *storetest.Table, rows int, row func(id int) catalog.Row) {
		for id := range rows {
			table.Rows = append(table.Rows, row(id))
		}
		table.EstimatedRows = float64(rows)
	}
	fill(s.accounts, accounts, func(id int) catalog.Row { return catalog.Row{{Num: int64(id)}, {Bytes: handle(id)}} })
	fill(s.products, accounts/10, func(id int) catalog.Row { return storetest.Ints(id, 0) })
	fill(s.purchases, 3*accounts, func(id int) catalog.Row { return storetest.Ints(id, s.IntN(accounts), s.IntN(4)) })
	fill(s.lines, 10*accounts, func(id int) catalog.Row { return storetest.Ints(id, s.IntN(3*accounts), s.IntN(accounts/10)) })
	w.Settle()
	return s
}

func handle(id int) []byte { return fmt.Append(nil, "user", id) }

func (s shop) buy(account int) {
	purchase := len(s.purchases.Rows)
	s.Insert(s.purchases, storetest.Ints(purchase, account, 0))
	for range 3 {
		s.Insert(s.lines, storetest.Ints(len(s.lines.Rows), purchase, s.IntN(len(s.products.Rows))))
	}
}

// byID is as PostgreSQL sends it: the constant has taken the place of the join with accounts.
func (s shop) byID(account int) wire.Problem {
	return wire.Problem{
		Relations: []wire.Relation{
			where(relation(s.accounts), compare(0, wire.Equal, account)), where(relation(s.purchases), compare(1, wire.Equal, account)),
			relation(s.lines), relation(s.products),
		},
		Classes: [][]wire.ColumnRef{class(1, 0, 2, 1), class(2, 2, 3, 0)},
	}
}

func (s shop) byHandle(account int) wire.Problem {
	named := wire.Expr{Op: wire.Equal, Slot: 1, Values: []wire.Const{{Type: catalog.Text, Data: handle(account)}}}
	return wire.Problem{
		Relations: []wire.Relation{where(relation(s.accounts), named), relation(s.purchases), relation(s.lines), relation(s.products)},
		Classes:   [][]wire.ColumnRef{class(0, 0, 1, 1), class(1, 0, 2, 1), class(2, 2, 3, 0)},
	}
}

func (s shop) grouped(account int) wire.Problem {
	return wire.Problem{
		Relations: []wire.Relation{where(relation(s.purchases), compare(1, wire.Equal, account))}, Groups: []wire.Group{{Slots: []int{2}}},
	}
}
