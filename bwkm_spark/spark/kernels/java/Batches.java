package bwkm;

import java.util.Arrays;
import java.util.Iterator;
import org.apache.spark.sql.execution.vectorized.WritableColumnVector;
import org.apache.spark.sql.vectorized.ColumnVector;
import org.apache.spark.sql.vectorized.ColumnarBatch;

/** Some columns of Spark's column batches. They can be read row by row, or column by column. */
final class Batches implements Iterator {
    private final Iterator batches;
    private final int[] ordinals;
    private ColumnarBatch batch = new ColumnarBatch(new ColumnVector[0], 0);
    private final double[] values = new double[Scan.BATCH];
    private int position;

    Batches(Iterator batches, int[] ordinals) {
        this.batches = batches;
        this.ordinals = ordinals;
    }

    @Override
    public boolean hasNext() {
        while (position == batch.numRows() && batches.hasNext()) {
            ColumnarBatch whole = (ColumnarBatch) batches.next();
            ColumnVector[] columns = new ColumnVector[ordinals.length];
            for (int j = 0; j < columns.length; j++) {
                columns[j] = whole.column(ordinals[j]);
            }
            batch = new ColumnarBatch(columns, whole.numRows());
            position = 0;
        }
        return position < batch.numRows();
    }

    @Override
    public Object next() {
        return batch.getRow(position++);
    }

    /** Reads the next rows' values and weights, as Reader does for one row. Returns how many. */
    int read(char[] types, double[][] rows, double[] weights) {
        int n = Math.min(rows.length, batch.numRows() - position);
        for (int j = 0; j < types.length; j++) {
            copy(batch.column(j), types[j], n, values);
            for (int i = 0; i < n; i++) {
                rows[i][j] = values[i];
            }
        }
        if (batch.numCols() > types.length) {
            copy(batch.column(types.length), 'd', n, weights);
        } else {
            Arrays.fill(weights, 1.0);
        }
        position += n;
        return n;
    }

    private void copy(ColumnVector column, char type, int n, double[] out) {
        // Spark itself asks each cell, so a connector's answer for a whole column is untried.
        boolean mayHaveNull = !(column instanceof WritableColumnVector) || column.hasNull();
        for (int i = 0; i < n; i++) {
            boolean isNull = mayHaveNull && column.isNullAt(position + i);
            out[i] = isNull ? Double.NaN : value(column, position + i, type);
        }
    }

    private static double value(ColumnVector column, int i, char type) {
        switch (type) {
            case 'd':
                return column.getDouble(i);
            case 'f':
                return column.getFloat(i);
            case 'l':
                return column.getLong(i);
            case 'i':
                return column.getInt(i);
            case 's':
                return column.getShort(i);
            default:
                return column.getByte(i);
        }
    }
}
