package bwkm;

import java.io.Serializable;
import java.util.Map;
import java.util.function.BiFunction;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;
import org.apache.spark.sql.catalyst.expressions.UnsafeArrayData;

/** Finds a row's cluster and any distances, as Predict does in Python; null if it is skipped. */
public final class Score implements BiFunction, Serializable {
    private static final long serialVersionUID = 1;
    private final Arguments arguments;
    private transient Scorer latest;

    public Score(Map values) {
        arguments = new Arguments(values);
    }

    /** Scores a row. For a null, Spark's generated code may pass on the row before. */
    @Override
    public Object apply(Object list, Object isNull) {
        Scorer own = latest;
        if (own == null || own.thread != Thread.currentThread()) {
            own = new Scorer(arguments);
            latest = own;
        }
        try {
            return own.score(Boolean.TRUE.equals(isNull) ? null : list);
        } catch (Refusals.InputError error) {
            // The driver could not read an exception of our own class.
            throw new IllegalArgumentException(arguments.text("mark") + error.getMessage());
        }
    }

    /** Says whether both score alike, so that Spark finds the cache of an equal transform. */
    @Override
    public boolean equals(Object other) {
        return other instanceof Score && toString().equals(other.toString());
    }

    @Override
    public int hashCode() {
        return toString().hashCode();
    }

    @Override
    public String toString() {
        return arguments.text("name");
    }

    /** One thread's working arrays. */
    private static final class Scorer {
        final Thread thread = Thread.currentThread();
        private final Reader reader;
        private final Space space;
        private final Centers centers;
        /** Null where each row needs its distances to all centres. */
        private final Anchor anchor;
        private final double[] x;
        private final double[] spare;
        private final boolean withDistance;
        private final int nearest;

        Scorer(Arguments arguments) {
            reader = new Reader(arguments);
            space = new Space(arguments);
            double[] matrix = arguments.doubles("centers");
            int d = space.features;
            centers = Centers.of(arguments, matrix, 0, matrix.length / d, d);
            x = new double[space.width];
            spare = new double[space.features];
            withDistance = arguments.flag("with_distance");
            nearest = arguments.number("nearest").intValue();
            anchor = nearest > 0 || centers instanceof Penalized ? null : new Anchor(centers, d);
        }

        Object score(Object list) {
            reader.readList(list, x);
            if (!space.isValid(x, 1)) {
                return null;
            }
            double[] mapped = space.map(x, spare);
            int label = anchor == null ? centers.nearest(mapped) : anchor.nearest(mapped);
            if (!withDistance) {
                return Integer.valueOf(label);
            }
            Double distance = Double.valueOf(space.distance(centers.squaredTo(mapped, label)));
            if (nearest == 0) {
                return new GenericInternalRow(new Object[] {Integer.valueOf(label), distance});
            }
            int[] ids = new int[nearest];
            double[] distances = new double[nearest];
            centers.listNearest(mapped, label, ids, distances);
            for (int i = 0; i < nearest; i++) {
                distances[i] = space.distance(distances[i]);
            }
            Object clusters = UnsafeArrayData.fromPrimitiveArray(ids);
            Object lengths = UnsafeArrayData.fromPrimitiveArray(distances);
            Object[] fields = {Integer.valueOf(label), distance, clusters, lengths};
            return new GenericInternalRow(fields);
        }
    }
}
