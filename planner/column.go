package planner

import (
	"context"
	"slices"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/internal/state/tablestate"
	"github.com/pgsketch/pgsketch/planner/internal/estimate"
	"github.com/pgsketch/pgsketch/synopsis"
)

const notAKey = "the column is not a join key with a summary; declare a join on it with pgsketch init --join"

// Column answers a question about one column: from kept rows where they can tell, and else from its summaries.
//
// Deprecated: it takes internal types, which may change in any release. Use pgsketch.top_values and its kin in SQL.
func (p *Planner) Column(ctx context.Context, request *wire.Request) *wire.Response {
	if refusal := p.lagging(request); refusal != nil {
		return refusal
	}
	if !p.awaitColumn(ctx, request.Column) {
		return refuse("the column was not kept, or only as hashes, and is being read; try again after pgsketch status --wait")
	}
	worker := p.workers.acquire(ctx, p.scratchBytes())
	if worker == nil {
		return refuse("the sidecar is busy with other queries; try again")
	}
	defer p.workers.release(worker)
	return answerColumn(ctx, request.Column, p.view())
}

// awaitColumn reports whether a question has the values that it needs. It waits a little for a scan that brings them.
func (p *Planner) awaitColumn(ctx context.Context, query *wire.ColumnQuery) bool {
	const patience, pause = 8 * time.Second, 25 * time.Millisecond
	needsText := query.Question != wire.Distinct && query.Question != wire.Quantile
	for began, scanning := time.Now(), false; time.Since(began) < patience && ctx.Err() == nil; time.Sleep(pause) {
		view := p.view()
		leaves, reason := servedLeaves(&query.Relation, view)
		scanning = scanning && reason != ""
		for _, leaf := range leaves {
			// Other columns of a sampled table have no answer in any case.
			if len(leaf.Columns) == 0 || leaf.Columns[0] < 0 ||
				leaf.State.Whole == nil && leaf.State.Key(leaf.Columns[:1]) == nil && query.Question != wire.Quantile {
				continue
			}
			column := leaf.Columns[0]
			if leaf.State.Dropped(column) || needsText && leaf.State.IsHashed(column) {
				scanning = true
				p.store.Hurry()
			}
			view.Book.WantColumns(leaf.Shape, leaf.Columns[:1])
			if needsText {
				view.Book.WantText(leaf.Shape, column)
			}
		}
		if !scanning {
			return true
		}
	}
	return false
}

func answerColumn(ctx context.Context, query *wire.ColumnQuery, view synopsis.View) *wire.Response {
	leaves, reason := servedLeaves(&query.Relation, view)
	if reason != "" {
		return refuse("the table is not served: %s; see pgsketch status", reason)
	}
	if len(leaves) == 0 {
		return respond(catalog.Unsupported, nil, query.Question)
	}
	var columns []tablestate.Column
	for _, leaf := range leaves {
		if len(leaf.Columns) == 0 || leaf.Columns[0] < 0 || leaf.Shape.Columns[leaf.Columns[0]].Type == catalog.Unsupported {
			return refuse("the column is excluded, generated, new, or of a type that is not followed")
		}
		columns = append(columns, tablestate.Column{Table: leaf.State, Position: leaf.Columns[0]})
	}
	values, ok := ask(ctx, columns, query)
	if ctx.Err() != nil {
		return refuse("the time ran out before the column was counted; raise pgsketch.timeout")
	}
	if !ok {
		return refuse("%s", whyNot(query.Question, leaves, view.Book))
	}
	return respond(columns[0].Type(), values, query.Question)
}

func ask(ctx context.Context, columns []tablestate.Column, query *wire.ColumnQuery) (values []colsummary.ValueCount, ok bool) {
	switch query.Question {
	case wire.TopValues:
		return tablestate.Top(ctx, columns, query.K)
	case wire.TopPartners:
		return tablestate.Partners(ctx, columns, query.K)
	case wire.TopChanged:
		return tablestate.Changed(columns, query.K, time.Now())
	case wire.TopStaying:
		return tablestate.Staying(columns, query.K, time.Now())
	case wire.Distinct:
		count, ok := tablestate.Distinct(ctx, columns)
		return []colsummary.ValueCount{{Value: catalog.Value{Presence: catalog.Null}, Count: count}}, ok
	default:
		value, ok := tablestate.Quantile(ctx, columns, query.Fraction)
		if value.Presence != catalog.Present {
			return nil, ok
		}
		return []colsummary.ValueCount{{Value: value}}, ok
	}
}

func respond(typ catalog.Type, values []colsummary.ValueCount, question wire.Question) *wire.Response {
	response := &wire.Response{}
	for _, v := range values {
		value := wire.Const{Type: typ, Null: v.Value.Presence != catalog.Present, Data: slices.Clone(catalog.Encode(typ, v.Value))}
		response.Column = append(response.Column, wire.ValueCount{Value: value, Count: v.Count})
	}
	if question == wire.Distinct && len(values) == 0 {
		response.Column = []wire.ValueCount{{Value: wire.Const{Null: true}}}
	}
	return response
}

// whyNot explains a question that has no answer. A join key that has had no need of summaries gets them now.
func whyNot(question wire.Question, leaves []*estimate.Leaf, registry *demand.Registry) string {
	if slices.ContainsFunc(leaves, func(leaf *estimate.Leaf) bool { return leaf.State.NoSummaries }) {
		return "column summaries were dropped for want of memory; raise --memory"
	}
	if question == wire.Quantile {
		return "quantiles need a number, date or time column"
	}
	var keys []demand.Key
	for _, leaf := range leaves {
		keys = append(keys, demand.Key{Table: leaf.Shape.OID, Columns: leaf.Columns[:1]})
	}
	if _, isKey := registry.Seed(keys[0]); !isKey {
		return notAKey
	}
	registry.Join(keys, true)
	return "the column's summary is being built; try again after pgsketch status --wait"
}
