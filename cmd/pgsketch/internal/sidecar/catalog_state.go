package sidecar

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/exclusion"
)

// catalogState is one reading of the catalog and of what init stored. It is never changed.
type catalogState struct {
	// leaves and tables are those that are followed.
	leaves  map[uint32]*catalog.Leaf
	tables  []*catalog.Table
	domains []catalog.Domain
	// skipped says why a table that init asked for cannot be followed.
	skipped map[uint32]string
	names   map[uint32]string
	// toPublish and toUnpublish are what the publication lacks, and what is unsafe in it.
	toPublish, toUnpublish []*catalog.Leaf
	socket                 string
	excluded               exclusion.Set
	enums                  map[uint32]uint64 // the version of each type
}

// setup is what init stored.
type setup struct {
	allTables, fullIdentity bool
	socket                  string
	roots                   []uint32
	excluded                exclusion.Set
}

func readCatalogState(ctx context.Context, conn *pgx.Conn) (*catalogState, error) {
	var state *catalogState
	options := pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}
	err := pgx.BeginTxFunc(ctx, conn, options, func(tx pgx.Tx) error {
		var stored setup
		err := tx.QueryRow(ctx, `
			SELECT bool_or((key, value) = ('all_tables', 'true')) IS TRUE,
			       bool_or((key, value) = ('replica_identity_full', 'true')) IS TRUE,
			       coalesce(max(value) FILTER (WHERE key = 'socket'), ''),
			       ARRAY(SELECT relation::oid FROM pgsketch.followed)
			FROM pgsketch.config`).Scan(&stored.allTables, &stored.fullIdentity, &stored.socket, &stored.roots)
		if err != nil {
			return fmt.Errorf("read what pgsketch init stored: %w", err)
		}
		var leaves []*catalog.Leaf
		leaves, stored.excluded, err = exclusion.ReadLeaves(ctx, tx)
		if err != nil {
			return err
		}
		joins, err := readJoins(ctx, tx)
		if err != nil {
			return err
		}
		state = newCatalogState(stored, leaves, joins)
		state.enums, err = readEnumVersions(ctx, tx)
		return err
	})
	return state, err
}

// readJoins returns the foreign keys and the declared joins.
func readJoins(ctx context.Context, tx pgx.Tx) ([]catalog.Join, error) {
	foreignKeys, err := catalog.ReadForeignKeys(ctx, tx)
	if err != nil {
		return nil, err
	}
	rows, _ := tx.Query(ctx, `
		SELECT left_table::oid, array_replace(left_columns::text[], NULL, ''),
		       right_table::oid, array_replace(right_columns::text[], NULL, '')
		FROM pgsketch.joins ORDER BY 1, 2, 3, 4`)
	declared, err := pgx.CollectRows(rows, pgx.RowToStructByPos[catalog.Join])
	if err != nil {
		return nil, fmt.Errorf("read the declared joins: %w", err)
	}
	return append(foreignKeys, declared...), nil
}

func newCatalogState(stored setup, leaves []*catalog.Leaf, joins []catalog.Join) *catalogState {
	state := &catalogState{
		leaves: map[uint32]*catalog.Leaf{}, skipped: map[uint32]string{}, names: map[uint32]string{}, socket: stored.socket,
		excluded: stored.excluded,
	}
	var followed []*catalog.Leaf
	for _, leaf := range leaves {
		if !leaf.Published && !stored.allTables && !slices.ContainsFunc(stored.roots, leaf.Within) {
			continue
		}
		if stored.excluded.HasTable(leaf.OID) {
			if leaf.Published {
				state.toUnpublish = append(state.toUnpublish, leaf)
			}
			continue
		}
		state.names[leaf.OID] = leaf.String()
		obstacle := leaf.Obstacle
		switch {
		case obstacle == nil && slices.Contains(stored.excluded.Mislisted, leaf.OID):
			state.toUnpublish = append(state.toUnpublish, leaf) // and then it is published anew
		case obstacle == nil && leaf.Published:
			state.leaves[leaf.OID], state.tables, followed = leaf, append(state.tables, leaf.Table), append(followed, leaf)
		case obstacle == nil:
			state.toPublish = append(state.toPublish, leaf)
		default:
			state.skipped[leaf.OID] = obstacle.String()
			if leaf.Published && obstacle.Unsafe {
				state.toUnpublish = append(state.toUnpublish, leaf)
			} else if !leaf.Published && obstacle.NeedsIdentity && stored.fullIdentity {
				state.toPublish = append(state.toPublish, leaf) // which sets its identity
			}
		}
	}
	state.domains = catalog.Domains(followed, joins)
	return state
}
