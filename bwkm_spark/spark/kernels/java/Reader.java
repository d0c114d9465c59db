package bwkm;

import java.util.Arrays;
import org.apache.spark.sql.catalyst.InternalRow;
import org.apache.spark.sql.catalyst.expressions.SpecializedGetters;
import org.apache.spark.sql.catalyst.util.ArrayData;

/** Reads a row's values as doubles: from plain columns, an array or a Vector. A null is NaN. */
final class Reader {
    // The fields of a Vector, and the type that a sparse one has.
    private static final int TYPE = 0;
    private static final int SIZE = 1;
    private static final int INDICES = 2;
    private static final int VALUES = 3;
    private static final int FIELDS = 4;
    private static final int SPARSE = 0;
    // From this length on, a list is sooner copied whole than read value by value.
    private static final int LONG_LIST = 32;

    /** A letter for the type of each value. */
    final char[] types;
    final boolean isPlain;
    /** The field after the values and the weight. A source's rows may have more than the query. */
    final int end;
    private final boolean isVector;
    private final int fields;
    private final boolean isWeighted;
    private final boolean skipsInvalid;

    Reader(Arguments arguments) {
        types = arguments.text("types").toCharArray();
        isPlain = arguments.flag("is_plain");
        isVector = arguments.flag("is_vector");
        fields = isPlain ? types.length : 1;
        isWeighted = arguments.flag("is_weighted");
        end = isWeighted ? fields + 1 : fields;
        skipsInvalid = arguments.flag("skip_invalid");
    }

    /** Copies the values, which the row's first fields or its first field hold, into x. */
    void read(InternalRow row, double[] x) {
        if (isPlain) {
            for (int j = 0; j < x.length; j++) {
                x[j] = row.isNullAt(j) ? Double.NaN : value(row, j, types[j]);
            }
        } else if (row.isNullAt(0)) {
            readList(null, x);
        } else {
            readList(isVector ? (Object) row.getStruct(0, FIELDS) : row.getArray(0), x);
        }
    }

    /** Copies an array or a Vector into x. An empty one that is to be skipped counts as null. */
    void readList(Object list, double[] x) {
        if (list == null) {
            Arrays.fill(x, Double.NaN);
        } else if (!isVector) {
            readArray((ArrayData) list, x);
        } else if (((InternalRow) list).getByte(TYPE) == SPARSE) {
            readSparse((InternalRow) list, x);
        } else {
            readArray(((InternalRow) list).getArray(VALUES), x);
        }
    }

    private void readArray(ArrayData array, double[] x) {
        if (!hasValues(array.numElements(), x)) {
            return;
        }
        char type = types[0];
        if (type == 'f' && x.length >= LONG_LIST && !hasNull(array, x.length)) {
            float[] values = array.toFloatArray();
            for (int j = 0; j < x.length; j++) {
                x[j] = values[j];
            }
        } else {
            for (int j = 0; j < x.length; j++) {
                x[j] = array.isNullAt(j) ? Double.NaN : value(array, j, type);
            }
        }
    }

    private static boolean hasNull(ArrayData array, int length) {
        for (int j = 0; j < length; j++) {
            if (array.isNullAt(j)) {
                return true;
            }
        }
        return false;
    }

    private void readSparse(InternalRow vector, double[] x) {
        if (hasValues(vector.getInt(SIZE), x)) {
            ArrayData indices = vector.getArray(INDICES);
            ArrayData values = vector.getArray(VALUES);
            Arrays.fill(x, 0.0);
            for (int i = 0; i < indices.numElements(); i++) {
                x[indices.getInt(i)] = values.getDouble(i);
            }
        }
    }

    /** Checks a list's length. For an empty one that is to be skipped, it fills x with NaN. */
    private boolean hasValues(int length, double[] x) {
        if (length == x.length) {
            return true;
        }
        if (length > 0 || !skipsInvalid) {
            throw new BadRow(length);
        }
        Arrays.fill(x, Double.NaN);
        return false;
    }

    private static double value(SpecializedGetters values, int j, char type) {
        switch (type) {
            case 'd':
                return values.getDouble(j);
            case 'f':
                return values.getFloat(j);
            case 'l':
                return values.getLong(j);
            case 'i':
                return values.getInt(j);
            case 's':
                return values.getShort(j);
            default:
                return values.getByte(j);
        }
    }

    /** Reads the weight, which follows the values. */
    double weight(InternalRow row) {
        if (!isWeighted) {
            return 1;
        }
        return row.isNullAt(fields) ? Double.NaN : row.getDouble(fields);
    }
}
