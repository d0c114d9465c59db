package bwkm;

import java.util.Iterator;
import org.apache.spark.sql.catalyst.InternalRow;

/** Audits rows, and reduces the points of the valid ones to records. */
abstract class Pass extends Scan {
    final Space space;
    final RecordMap records;
    /** The hashes of the rows that `reduce` gets. */
    final long[] pointHashes = new long[BATCH];
    private final boolean isAudited;
    private final double[][] spare;
    private final double[][] points = new double[BATCH][];
    private final double[] pointWeights = new double[BATCH];
    private int held;

    Pass(Arguments arguments) {
        super(arguments);
        space = (Space) arguments.object("space");
        records = (RecordMap) arguments.object("records");
        isAudited = arguments.flag("is_audited");
        spare = new double[BATCH][space.features];
    }

    /** Adds the first n of some points to the records. */
    abstract void reduce(double[][] rows, double[] weights, int n);

    @Override
    final void take(double[] x, double weight, long hash) {
        counters.rows++;
        if (isAudited) {
            counters.audit(hash, weight, isWithin(weight, hash) && Space.isFinite(x));
        }
        points[held] = space.admit(x, weight, spare[held]);
        if (points[held] != null) {
            pointHashes[held] = hash;
            pointWeights[held++] = weight;
        } else {
            counters.skipped++;
        }
    }

    @Override
    final void endBatch() {
        reduce(points, pointWeights, held);
        held = 0;
        records.sendIfFull(this);
    }

    @Override
    final void finish() {
        records.send(this);
        counters.send(this);
    }

    /** CostPass of core/passes/totals.py: the totals of several sets of centres. */
    static final class Costs extends Pass {
        private static final int COST = 0;
        private static final int LENGTH = 1;
        private static final int SQUARES = 2;
        private final Centers[] sets;
        private final Totals totals = (Totals) records;

        Costs(Arguments arguments) {
            super(arguments);
            sets = (Centers[]) arguments.objects("sets").toArray(new Centers[0]);
        }

        @Override
        void reduce(double[][] rows, double[] weights, int n) {
            for (int i = 0; i < n; i++) {
                add(rows[i], weights[i]);
            }
        }

        private void add(double[] x, double weight) {
            int first = 0;
            for (Centers centers : sets) {
                double[] record = totals.record(first + centers.nearest(x));
                RecordMap.count(record, 1, weight);
                totals.addTo(record, COST, weight * centers.first);
                double distance = space.distance(centers.first);
                totals.addTo(record, LENGTH, distance);
                totals.addTo(record, SQUARES, weight * (distance * distance));
                totals.raise(record, 0, centers.first);
                first += centers.k;
            }
            counters.distances += first;
        }
    }

    /** Merges the partitions' messages for a share of the keys. */
    static final class Merge extends Operator {
        private final RecordMap records;
        private final Counters counters = new Counters();

        Merge(Arguments arguments) {
            records = (RecordMap) arguments.object("records");
        }

        @Override
        boolean read(Iterator rows) {
            InternalRow message = (InternalRow) rows.next();
            if (message.isNullAt(0)) {
                counters.receive(message.getBinary(1));
            } else {
                records.receive(message.getBinary(1));
                records.sendIfFull(this);
            }
            return true;
        }

        @Override
        void finish() {
            records.send(this);
            counters.send(this);
        }
    }
}
