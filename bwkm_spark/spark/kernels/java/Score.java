package bwkm;

import java.io.Serializable;
import java.util.Map;
import java.util.function.BiFunction;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;
import org.apache.spark.sql.catalyst.expressions.UnsafeArrayData;

/** Finds a row's cluster and any distances, as Predict does in Python; null if it is skipped. */
public final class Score implements BiFunction, Serializable {
    private static final long serialVersionUID = 1;
    private final String name;
    private final Arguments scorer;
    private transient Scorer latest;

    public Score(Map values) {
        name = (String) values.get("name");
        scorer = new Arguments((Map) values.get("scorer"));
    }

    /** Scores a row. For a null, Spark's generated code may pass on the row before. */
    @Override
    public Object apply(Object list, Object isNull) {
        Scorer own = latest;
        if (own == null || own.thread != Thread.currentThread()) {
            own = (Scorer) scorer.make();
            latest = own;
        }
        try {
            return own.score(Boolean.TRUE.equals(isNull) ? null : list);
        } catch (BadRow error) {
            // The driver could not read an exception of our own class.
            throw new IllegalArgumentException(own.refusals.of(error, own.x, own.space));
        }
    }

    /** Says whether both score alike, so that Spark finds the cache of an equal transform. */
    @Override
    public boolean equals(Object other) {
        return other instanceof Score && name.equals(other.toString());
    }

    @Override
    public int hashCode() {
        return name.hashCode();
    }

    @Override
    public String toString() {
        return name;
    }

    /** One thread's working arrays. */
    static final class Scorer {
        final Thread thread = Thread.currentThread();
        private final Reader reader;
        final Space space;
        private final Centers centers;
        final Refusals refusals;
        /** Null where each row needs its distances to all centres. */
        private final LastSearch last;
        final double[] x;
        private final double[] spare;
        private final boolean withDistance;
        private final int nearest;

        Scorer(Arguments arguments) {
            reader = (Reader) arguments.object("reader");
            space = (Space) arguments.object("space");
            centers = (Centers) arguments.object("centers");
            refusals = (Refusals) arguments.object("refusals");
            x = new double[space.width];
            spare = new double[space.features];
            withDistance = arguments.flag("with_distance");
            nearest = arguments.integer("nearest");
            boolean searchesAll = nearest > 0 || centers instanceof Penalized;
            last = searchesAll ? null : new LastSearch(centers, space.features);
        }

        Object score(Object list) {
            reader.readList(list, x);
            double[] point = space.admit(x, 1, spare);
            if (point == null) {
                return null;
            }
            int label = last == null ? centers.nearest(point) : last.nearest(point);
            if (!withDistance) {
                return Integer.valueOf(label);
            }
            Double distance = Double.valueOf(space.distance(centers.squaredTo(point, label)));
            if (nearest == 0) {
                return new GenericInternalRow(new Object[] {Integer.valueOf(label), distance});
            }
            int[] ids = new int[nearest];
            double[] distances = new double[nearest];
            centers.listNearest(point, label, ids, distances);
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
