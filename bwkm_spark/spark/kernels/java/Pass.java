package bwkm;

import java.util.Iterator;
import org.apache.spark.sql.catalyst.InternalRow;

/** Audits rows, and reduces the valid ones to a table. */
abstract class Pass extends Scan {
    final Space space;
    final Table table;
    /** The hashes of the rows that `reduce` gets. */
    final long[] mappedHashes = new long[BATCH];
    private final boolean isAudited;
    private final double[][] spare;
    private final double[][] mapped = new double[BATCH][];
    private final double[] mappedWeights = new double[BATCH];
    private int held;

    Pass(Arguments arguments) {
        super(arguments);
        space = new Space(arguments);
        table = Table.of(arguments);
        isAudited = arguments.flag("is_audited");
        spare = new double[BATCH][space.features];
    }

    /** Adds the first n of some valid, mapped rows to the table. */
    abstract void reduce(double[][] rows, double[] weights, int n);

    @Override
    final void take(double[] x, double weight, long hash) {
        counters.rows++;
        if (isAudited) {
            counters.audit(hash, weight, isWithin(weight, hash) && Space.isFinite(x));
        }
        if (space.isValid(x, weight)) {
            mapped[held] = space.map(x, spare[held]);
            mappedHashes[held] = hash;
            mappedWeights[held++] = weight;
        } else {
            counters.skipped++;
        }
    }

    @Override
    final void endBatch() {
        reduce(mapped, mappedWeights, held);
        held = 0;
        table.sendIfFull(this);
    }

    @Override
    final void finish() {
        table.send(this);
        counters.send(this);
    }

    /** CostPass of core/passes/totals.py: the totals of several sets of centres. */
    static final class Costs extends Pass {
        private static final int COST = 0;
        private static final int LENGTH = 1;
        private static final int FOURTH = 2;
        private static final double UNIT_SQUARED = 4;
        private final Centers[] sets;
        private final boolean hasDistance;

        Costs(Arguments arguments) {
            super(arguments);
            hasDistance = arguments.flag("has_distance");
            double[] centers = arguments.doubles("centers");
            int[] edges = arguments.ints("edges");
            sets = new Centers[edges.length - 1];
            for (int i = 0; i < sets.length; i++) {
                sets[i] = Centers.of(arguments, centers, edges[i], edges[i + 1], space.features);
            }
        }

        @Override
        void reduce(double[][] rows, double[] weights, int n) {
            for (int i = 0; i < n; i++) {
                add(rows[i], weights[i]);
            }
        }

        private void add(double[] x, double weight) {
            Totals totals = (Totals) table;
            int first = 0;
            for (Centers centers : sets) {
                double[] record = totals.record(first + centers.nearest(x));
                Table.count(record, 1, weight);
                totals.addTo(record, COST, weight * centers.first);
                totals.addTo(record, LENGTH, hasDistance ? space.distance(centers.first) : 0.0);
                double capped = Math.min(centers.first, UNIT_SQUARED);
                totals.addTo(record, FOURTH, weight * (capped * capped));
                totals.raise(record, 0, hasDistance ? centers.first : 0.0);
                first += centers.k;
            }
            counters.distances += first;
        }
    }

    /** Merges the partitions' messages for a share of the keys. */
    static final class Merge extends Step {
        private final Table table;
        private final Counters counters = new Counters();

        Merge(Arguments arguments) {
            table = Table.of(arguments);
        }

        @Override
        boolean read(Iterator rows) {
            InternalRow message = (InternalRow) rows.next();
            if (message.isNullAt(0)) {
                counters.receive(message.getBinary(1));
            } else {
                table.receive(message.getBinary(1));
                table.sendIfFull(this);
            }
            return true;
        }

        @Override
        void finish() {
            table.send(this);
            counters.send(this);
        }
    }
}
