# What the tests of the images and of the packages share. They define sql, which runs one statement.

join="SELECT * FROM customers c JOIN orders o ON o.customer_id = c.id WHERE c.segment = 'wholesale'"

# estimate MODE
estimate() {
	sql "SET pgsketch.mode = $1; SET pgsketch.max_lag = '5s'; EXPLAIN $join" | sed -n '1s/.* rows=\([0-9]*\) .*/\1/p'
}

# expect WHAT ROWS: the estimate comes to ROWS within a minute.
expect() {
	for _ in $(seq 60); do
		got=$(estimate on)
		if [ -n "$got" ] && [ "$got" = "$2" ]; then
			echo "ok: $1: $got rows"
			return
		fi
		sleep 1
	done
	echo "FAILED: $1: estimated $got rows, not $2" >&2
	exit 1
}

expect_true_count() { expect "$1" "$(sql "SELECT count(*) FROM ($join) j")"; }
expect_stock() { expect "$1" "$(estimate off)"; }
add_orders() { sql 'INSERT INTO orders (customer_id) SELECT 1 FROM generate_series(1, 1000)'; }
