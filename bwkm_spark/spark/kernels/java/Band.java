package bwkm;

import java.nio.ByteBuffer;
import java.util.Arrays;

/** BandPass of core/passes/band.py, which describes its records. ranking.py describes the lists. */
final class Band extends Pass {
    private static final int CHANCE = RecordMap.REST;
    private static final int VALUES = CHANCE + 1;

    private final Penalized centers;
    private final double[] scales;
    private final double[] margins;
    private final long[] heavy;
    private final double width;
    private final double most;
    private final int listed;
    private final int near;
    private final int sums;

    Band(Arguments arguments) {
        super(arguments);
        scales = arguments.doubles("scales");
        centers = (Penalized) arguments.object("centers");
        margins = new double[centers.k];
        heavy = arguments.longs("heavy");
        width = arguments.number("width");
        most = arguments.number("most");
        listed = arguments.integer("listed");
        near = arguments.integer("near");
        sums = arguments.flag("with_sums") ? space.features : 0;
    }

    @Override
    void reduce(double[][] rows, double[] weights, int n) {
        for (int i = 0; i < n; i++) {
            int label = centers.nearest(rows[i]);
            addToCluster(rows[i], weights[i], label);
            long hash = pointHashes[i];
            double uniform = (hash & 0xFFFFFFFFL) * 0x1p-32;
            boolean isHeavy = Arrays.binarySearch(heavy, hash) >= 0;
            if (weights[i] > 0 && (isHeavy || hasMarginUnder(width / uniform, label))) {
                double margin = margins[rank(label)];
                double chance = isHeavy ? 1.0 : width / Math.max(margin, width / most);
                chance = Math.scalb(1.0, Math.getExponent(chance));
                if (uniform < chance) {
                    fetch(rows[i], weights[i], hash, label, chance);
                }
            }
        }
        counters.distances += (long) n * centers.k;
    }

    private void addToCluster(double[] x, double weight, int label) {
        int values = 2 * listed;
        long key = (long) label * (1 + sums / values);
        double[] record = records.record(key);
        RecordMap.count(record, 1, weight);
        RecordMap.add(record, VALUES, weight * centers.first);
        int place = 0;
        for (int j = 0; j < sums; j++) {
            if (++place == values) {
                place = 0;
                record = records.record(++key);
            }
            RecordMap.add(record, VALUES + 2 * place, weight * (x[j] - centers.rows[label][j]));
        }
    }

    private double gap(int id, int label) {
        double own = centers.first + centers.penalties[label];
        return centers.sums[id] + centers.penalties[id] - own;
    }

    /** Rules most rows out, without a division for each centre. */
    private boolean hasMarginUnder(double bound, int label) {
        for (int i = 0; i < margins.length; i++) {
            if (gap(i, label) <= bound * (scales[i] + scales[label]) && i != label) {
                return true;
            }
        }
        return false;
    }

    /** Computes the margins to all other centres, and returns the nearest of them. */
    private int rank(int label) {
        for (int i = 0; i < margins.length; i++) {
            margins[i] = gap(i, label) / (scales[i] + scales[label]);
        }
        margins[label] = Double.POSITIVE_INFINITY;
        return nearestUnlisted();
    }

    private int nearestUnlisted() {
        int best = 0;
        for (int i = 1; i < margins.length; i++) {
            best = margins[i] < margins[best] ? i : best;
        }
        return best;
    }

    private void fetch(double[] x, double weight, long hash, int label, double chance) {
        double[] record = records.record(hash | Long.MIN_VALUE);
        RecordMap.count(record, 1, weight);
        if (record[CHANCE] > 0) {
            return;
        }
        record[CHANCE] = chance;
        int k = centers.k;
        for (int place = 0; place < listed; place++) {
            int id = place == 0 ? label : nearestUnlisted();
            if (place > near && k > listed) {
                long step = (place - near - 1) * (k / (listed - near - 1));
                id = (int) ((((hash >> 32) & 0x7FFFFFFFL) + step) % k);
            }
            id = margins[id] < Double.POSITIVE_INFINITY ? id : label;
            margins[id] = Double.POSITIVE_INFINITY;
            record[VALUES + 2 * place] = id;
            record[VALUES + 2 * (listed + place)] = centers.squaredTo(x, id);
        }
    }

    /** A cluster's values are added up, and those of a row's copies are all the same. */
    static final class Records extends RecordMap {
        private final int values;

        Records(Arguments arguments) {
            super(arguments);
            values = arguments.integer("values");
        }

        @Override
        double[] empty() {
            return new double[VALUES + 2 * values];
        }

        @Override
        void write(double[] record, ByteBuffer out) {
            out.putDouble(record[CHANCE]);
            for (int i = 0; i < values; i++) {
                out.putDouble(record[VALUES + 2 * i]);
            }
        }

        @Override
        void merge(double[] record, long count, double weight, ByteBuffer in) {
            count(record, count, weight);
            if (record[CHANCE] == 0) {
                record[CHANCE] = in.getDouble();
                for (int i = 0; i < values; i++) {
                    add(record, VALUES + 2 * i, in.getDouble());
                }
            }
        }
    }
}
