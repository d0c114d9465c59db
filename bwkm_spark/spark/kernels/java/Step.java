package bwkm;

import java.util.ArrayDeque;
import java.util.Iterator;
import java.util.Map;
import org.apache.spark.api.java.function.FlatMapFunction;
import org.apache.spark.rdd.RDD;
import org.apache.spark.sql.catalyst.expressions.GenericInternalRow;
import org.apache.spark.sql.execution.QueryExecution;
import org.apache.spark.sql.execution.SQLExecution;
import scala.Option;
import scala.runtime.AbstractFunction0;

/** Turns a partition's rows into other rows. It reads on only once those have been taken. */
abstract class Step implements Iterator {
    private final ArrayDeque output = new ArrayDeque();
    private Iterator input;
    private boolean isFinished;

    /** Reads at least one row. Returns false if the rest is of no use. */
    abstract boolean read(Iterator rows);

    /** Sends what is still held. */
    abstract void finish();

    final void sendRow(Object[] fields) {
        output.add(new GenericInternalRow(fields));
    }

    /** Sends a message of wire.py: records, or counters under a null key. */
    void send(Long key, byte[] payload) {
        sendRow(new Object[] {key, payload});
    }

    @Override
    public final boolean hasNext() {
        while (output.isEmpty() && !isFinished) {
            if (!input.hasNext() || !read(input)) {
                isFinished = true;
                finish();
            }
        }
        return !output.isEmpty();
    }

    @Override
    public final Object next() {
        hasNext();
        return output.remove();
    }

    /** Runs a new step of some class on each partition. */
    public static final class Job implements FlatMapFunction {
        private static final long serialVersionUID = 1;
        private final Arguments arguments;

        public Job(Map values) {
            arguments = new Arguments(values);
        }

        /** Returns the steps' rows, for the rows that Spark gives the query. */
        public RDD over(final QueryExecution query) {
            // As in Dataset.rdd: planning needs the session's settings and JARs, in any thread.
            Object rows = SQLExecution.withNewExecutionId(
                query, Option.empty(), new AbstractFunction0() {
                    @Override
                    public Object apply() {
                        return query.toRdd();
                    }
                });
            return ((RDD) rows).toJavaRDD().mapPartitions(this).rdd();
        }

        @Override
        public Iterator call(Object rows) throws ReflectiveOperationException {
            Class kind = Class.forName(arguments.text("class"));
            Step step = (Step) kind.getDeclaredConstructor(Arguments.class).newInstance(arguments);
            step.input = (Iterator) rows;
            return step;
        }
    }
}
