package bwkm;

import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.Iterator;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.unsafe.types.ByteArray;
import org.apache.spark.unsafe.types.UTF8String;

/** The two stages of spark/column_stats.py, which describes the rows that they send. */
abstract class ColumnStats extends Operator {
    private static final int COUNTERS = -1;
    private static final int MOMENTS = -2;

    final Counters counters = new Counters();
    final Blocks moments;
    final HashMap[] columns;

    ColumnStats(Arguments arguments) {
        moments = (Blocks) arguments.object("records");
        columns = new HashMap[arguments.integer("texts")];
        for (int place = 0; place < columns.length; place++) {
            columns[place] = new HashMap();
        }
    }

    abstract void sendTexts(int place);

    @Override
    final void finish() {
        for (int place = 0; place < columns.length; place++) {
            sendTexts(place);
        }
        moments.send(this);
        counters.send(this);
    }

    @Override
    final void send(Long key, byte[] payload) {
        Integer place = Integer.valueOf(key == null ? COUNTERS : MOMENTS);
        sendRow(new Object[] {place, null, null, null, payload});
    }

    final void send(int place, Category own) {
        Double weight = Double.valueOf(own.weight[0]);
        sendRow(new Object[] {Integer.valueOf(place), own.value, weight, own.spelling, null});
    }

    static UTF8String text(InternalRow row, int field) {
        return row.isNullAt(field) ? null : row.getUTF8String(field);
    }

    /** Looks a value up, and enters a copy of it if it is new. */
    final Category category(int place, UTF8String value) {
        Category found = (Category) columns[place].get(value);
        if (found == null) {
            found = new Category();
            found.value = value == null ? null : value.copy();
            columns[place].put(found.value, found);
        }
        return found;
    }

    /** A value with its weight. The heaviest comes first, then the least value, and null last. */
    static final class Category implements Comparable {
        final double[] weight = new double[2];
        UTF8String value;
        UTF8String spelling;

        @Override
        public int compareTo(Object object) {
            Category other = (Category) object;
            if (weight[0] != other.weight[0]) {
                return Double.compare(other.weight[0], weight[0]);
            }
            if (value == null || other.value == null) {
                return Boolean.compare(value == null, other.value == null);
            }
            return compare(value, other.value);
        }
    }

    /** Compares by bytes. Spark 4 does not let strings be compared without a collation. */
    static int compare(UTF8String one, UTF8String other) {
        return ByteArray.compareBinary(one.getBytes(), other.getBytes());
    }

    /** Describes a partition's numbers, and weighs its texts. */
    static final class Count extends ColumnStats {
        private final Reader reader;
        private final Space space;
        private final double[] x;
        private final double[] spare;
        private final double[][] blocks;
        private final double missingValue;
        private final int heldValues;

        Count(Arguments arguments) {
            super(arguments);
            reader = (Reader) arguments.object("reader");
            space = (Space) arguments.object("space");
            x = new double[space.width];
            spare = new double[space.width];
            blocks = new double[space.width + 1][];
            missingValue = arguments.number("missing");
            heldValues = arguments.integer("held_values");
            // The last block has only a weight and a count. A row of 0 gives it a box to merge.
            blocks[x.length] = moments.record(x.length);
            moments.addRow(blocks[x.length], new double[1], 0, 0);
            blocks[x.length][RecordMap.COUNT] = 0;
        }

        @Override
        boolean read(Iterator rows) {
            InternalRow row = (InternalRow) rows.next();
            counters.rows++;
            try {
                reader.read(row, x);
                double weight = reader.weight(row);
                double[] point = space.admit(x, weight, spare);
                if (point != null) {
                    addNumbers(point, weight);
                }
                addTexts(row, point != null ? weight : 0);
            } catch (BadRow error) {
                counters.problem = error.getMessage();
            }
            return counters.problem.isEmpty();
        }

        private void addNumbers(double[] point, double weight) {
            int missing = 0;
            for (int j = 0; j < x.length; j++) {
                if (point[j] == missingValue) {
                    missing++;
                } else if (weight > 0) {
                    blocks[j] = blocks[j] == null ? moments.record(j) : blocks[j];
                    moments.addRow(blocks[j], point, j, weight);
                }
            }
            RecordMap.count(blocks[x.length], missing, weight);
        }

        private void addTexts(InternalRow row, double weight) {
            for (int place = 0; place < columns.length; place++) {
                UTF8String value = text(row, reader.end + place);
                RecordMap.add(category(place, value).weight, 0, weight);
                if (columns[place].size() * columns.length > heldValues) {
                    sendTexts(place);
                }
            }
        }

        @Override
        void sendTexts(int place) {
            for (Object each : columns[place].values()) {
                Category category = (Category) each;
                category.spelling = category.value;
                send(place, category);
            }
            columns[place].clear();
        }
    }

    /** Merges a share of the values, and keeps each column's commonest. */
    static final class Merge extends ColumnStats {
        private final int most;
        private final int sumBits;

        Merge(Arguments arguments) {
            super(arguments);
            most = arguments.integer("most");
            sumBits = arguments.integer("sum_bits");
        }

        @Override
        boolean read(Iterator rows) {
            InternalRow row = (InternalRow) rows.next();
            int place = row.getInt(0);
            if (place == COUNTERS) {
                counters.receive(row.getBinary(4));
            } else if (place == MOMENTS) {
                moments.receive(row.getBinary(4));
            } else {
                Category own = category(place, text(row, 1));
                RecordMap.add(own.weight, 0, row.getDouble(2));
                UTF8String spelling = text(row, 3);
                if (own.spelling == null || compare(spelling, own.spelling) < 0) {
                    own.spelling = spelling == null ? null : spelling.copy();
                }
            }
            return true;
        }

        @Override
        void sendTexts(int place) {
            ArrayList all = new ArrayList(columns[place].values());
            // Weights are rounded, so that the value settles a tie, and not a sum's last bits.
            for (Object each : all) {
                double[] weight = ((Category) each).weight;
                int shift = sumBits - 1 - Math.getExponent(weight[0]);
                weight[0] = Math.scalb(Math.rint(Math.scalb(weight[0], shift)), -shift);
            }
            Collections.sort(all);
            for (Object each : all.subList(0, Math.min(most, all.size()))) {
                send(place, (Category) each);
            }
        }
    }
}
